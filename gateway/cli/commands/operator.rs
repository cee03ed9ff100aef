//! The `operator` command manages the accounts that can sign in to the console.

use anyhow::ensure;
use http::Method;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::json;

use super::api::Api;
use super::config_file::ConfigFile;
use crate::admin::accounts::{self, Role};
use crate::admin::{Page, token};
use crate::cli::output::{Format, print_line, print_list};
use crate::text::word;

/// The subcommands of `operator`.
#[derive(clap::Subcommand)]
pub enum Operator {
    /// Make an account. Unless a password is given, one is made up and printed once
    Add(Add),
    /// List the accounts
    List {
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Remove an account, which ends its sessions
    Remove { name: String },
}

/// The arguments of `operator add`.
#[derive(clap::Args)]
pub struct Add {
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
}

impl Operator {
    pub async fn run(self, file: &ConfigFile) -> anyhow::Result<()> {
        let api = Api::open(file).await?;
        match self {
            Self::Add(add) => add.run(&api).await,
            Self::List { json } => list(&api, Format::from_json_flag(json)).await,
            Self::Remove { name } => remove(&api, &name).await,
        }
    }
}

impl Add {
    async fn run(self, api: &Api) -> anyhow::Result<()> {
        let given_password = self.given_password()?;
        let existing = find_account(api, &self.name).await?;
        ensure!(
            self.replace || existing.is_none(),
            "{} exists already; --replace gives it a new password",
            self.name
        );
        let existing_role = existing.map(|account| account.role);
        let role = self.role.or(existing_role).unwrap_or(Role::Staff);
        let password = given_password.clone().unwrap_or_else(token::password);
        let body = json!({
            "name": self.name,
            "role": role,
            "password": password,
            "replace": self.replace,
        });
        let added: accounts::Operator = api.post("/operators", body).await?;
        print_line(format_args!(
            "{} can sign in, with the role {}.",
            added.name,
            word(&added.role)
        ));
        if given_password.is_none() {
            print_line(format_args!("Password: {password}"));
        }
        Ok(())
    }

    /// Returns the password that the user has given, on standard input or in `XCA_PASSWORD`.
    fn given_password(&self) -> std::io::Result<Option<String>> {
        const BYTE_ORDER_MARK: char = '\u{FEFF}';
        if !self.password_stdin {
            return Ok(std::env::var("XCA_PASSWORD").ok());
        }
        let first_line = std::io::stdin().lines().next().transpose()?;
        let password = first_line.unwrap_or_default();
        Ok(Some(
            password.trim_start_matches(BYTE_ORDER_MARK).to_owned(),
        ))
    }
}

async fn find_account(api: &Api, name: &str) -> anyhow::Result<Option<accounts::Operator>> {
    let all: Page<accounts::Operator> = api.get("/operators", &[]).await?;
    let name = accounts::normal(name);
    Ok(all.items.into_iter().find(|account| account.name == name))
}

async fn list(api: &Api, format: Format) -> anyhow::Result<()> {
    let all: Page<accounts::Operator> = api.list("/operators", &[], usize::MAX).await?;
    print_list(&all, format, ["NAME", "ROLE"], |account| {
        [account.name.clone(), word(&account.role)]
    });
    Ok(())
}

async fn remove(api: &Api, name: &str) -> anyhow::Result<()> {
    let path = format!("/operators/{}", utf8_percent_encode(name, NON_ALPHANUMERIC));
    api.send(Method::DELETE, &path, Vec::new()).await?;
    print_line("The account is removed.");
    Ok(())
}
