//! Console accounts in the JSON API.

use axum::extract::Path;
use axum::{Extension, Json};
use http::StatusCode;
use serde::Deserialize;

use super::api::{Body, Page};
use super::error::Problem;
use super::{Who, With};
use crate::admin::accounts::{self, Operator, Role};

const SHORTEST_PASSWORD: usize = 12;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct NewOperator {
    name: String,
    role: Role,
    password: String,
    #[serde(default)]
    replace: bool,
}

pub async fn list(Extension(gateway): With) -> Result<Json<Page<Operator>>, Problem> {
    Ok(Json(Page {
        items: accounts::list(gateway.store.database()).await?,
        next: None,
    }))
}

pub async fn add(
    Extension(gateway): With,
    Extension(who): Who,
    Body(new): Body<NewOperator>,
) -> Result<Json<Operator>, Problem> {
    let operator = Operator {
        name: accounts::normal(&new.name),
        role: new.role,
    };
    let name = &operator.name;
    if !name.starts_with(char::is_alphanumeric)
        || name.len() > 64
        || !name
            .chars()
            .all(|c| c.is_alphanumeric() || ".-_@".contains(c))
        || name == super::TOKEN_HOLDER
    {
        return Err(Problem::bad_request(
            "a name begins with a letter or digit, has at most 64 of them or of . - _ @, and is not the token's",
        ));
    }
    if new.password.chars().count() < SHORTEST_PASSWORD {
        return Err(Problem::bad_request(format!(
            "a password has at least {SHORTEST_PASSWORD} characters"
        )));
    }
    gateway.auditor.trail.ready().await?;
    if !accounts::add(
        gateway.store.database(),
        operator.clone(),
        new.password,
        new.replace,
    )
    .await?
    {
        return Err(Problem::new(
            StatusCode::CONFLICT,
            format!(
                "{name} exists already; ask to replace the account to give it a new password or role"
            ),
        ));
    }
    let _ = who
        .configured(
            &gateway.auditor,
            &format!("Set the account {name}, with the role {:?}", operator.role),
        )
        .await;
    Ok(Json(operator))
}

pub async fn remove(
    Extension(gateway): With,
    Extension(who): Who,
    Path(name): Path<String>,
) -> Result<StatusCode, Problem> {
    gateway.auditor.trail.ready().await?;
    if !accounts::remove(gateway.store.database(), &name).await? {
        return Err(Problem::not_found("account"));
    }
    let _ = who
        .configured(&gateway.auditor, &format!("Removed the account {name}"))
        .await;
    Ok(StatusCode::NO_CONTENT)
}
