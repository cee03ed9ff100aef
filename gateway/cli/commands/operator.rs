//! `operator`: the console's accounts.

use http::Method;
use serde_json::json;

use super::ConfigFile;
use super::api::Api;
use super::table::line;
use crate::admin::Page;
use crate::admin::accounts::{self, Role};
use crate::text::word;

#[derive(clap::Subcommand)]
pub enum Operator {
    /// Make an account. Unless a password is given, one is made up and printed once
    Add {
        name: String,
        /// By default staff, or the role that the account has
        #[arg(long, value_enum)]
        role: Option<Role>,
        /// Read the password from standard input; or set XCA_PASSWORD
        #[arg(long)]
        password_stdin: bool,
        /// Give an existing account a new password, which ends its sessions
        #[arg(long)]
        replace: bool,
    },
    /// List the accounts
    List {
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Remove an account, which ends its sessions
    Remove { name: String },
}

impl Operator {
    pub async fn run(self, file: &ConfigFile) -> anyhow::Result<()> {
        let api = Api::open(file).await?;
        match self {
            Self::Add {
                name,
                role,
                password_stdin,
                replace,
            } => {
                let given = match password_stdin {
                    true => Some(
                        std::io::stdin()
                            .lines()
                            .next()
                            .transpose()?
                            .unwrap_or_default()
                            .trim_start_matches('\u{FEFF}')
                            .to_owned(),
                    ),
                    false => std::env::var("XCA_PASSWORD").ok(),
                };
                let existing = api
                    .get::<Page<accounts::Operator>>("/operators", &[])
                    .await?
                    .items;
                let existing = existing
                    .into_iter()
                    .find(|operator| operator.name == accounts::normal(&name));
                anyhow::ensure!(
                    replace || existing.is_none(),
                    "{name} exists already; --replace gives it a new password"
                );
                let role = role
                    .or(existing.map(|operator| operator.role))
                    .unwrap_or(Role::Staff);
                let password = given.clone().unwrap_or_else(crate::admin::token::password);
                let added: accounts::Operator = api
                    .post(
                        "/operators",
                        json!({ "name": name, "role": role, "password": password, "replace": replace }),
                    )
                    .await?;
                line(format_args!(
                    "{} can sign in, with the role {}.",
                    added.name,
                    word(&added.role)
                ));
                given
                    .is_none()
                    .then(|| line(format_args!("Password: {password}")));
            }
            Self::List { json } => {
                api.list(
                    "/operators",
                    &[],
                    usize::MAX,
                    json,
                    ["NAME", "ROLE"],
                    |o: &accounts::Operator| [o.name.clone(), word(&o.role)],
                )
                .await?
            }
            Self::Remove { name } => {
                let name = percent_encoding::utf8_percent_encode(
                    &name,
                    percent_encoding::NON_ALPHANUMERIC,
                );
                api.send(Method::DELETE, &format!("/operators/{name}"), Vec::new())
                    .await?;
                line("The account is removed.");
            }
        }
        Ok(())
    }
}
