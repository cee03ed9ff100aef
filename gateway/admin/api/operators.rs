//! The API's handlers for the console's accounts.

use axum::extract::Path;
use axum::{Extension, Json};
use http::StatusCode;
use serde::Deserialize;
use utoipa::ToSchema;

use super::authentication::TOKEN_HOLDER;
use crate::admin::accounts::{self, IfExists, Operator, Role};
use crate::admin::extract::{CurrentGateway, CurrentUser, JsonBody};
use crate::admin::page::Page;
use crate::admin::problem::Problem;

/// The longest name, in bytes.
const MAX_NAME_LENGTH: usize = 64;
/// The shortest password, in characters.
const MIN_PASSWORD_LENGTH: usize = 12;

/// A page of accounts.
type OperatorPage = Page<Operator>;

/// Lists the console's accounts.
#[utoipa::path(
    get,
    path = "/operators",
    operation_id = "listOperators",
    responses((status = 200, description = "All accounts", body = OperatorPage)),
)]
pub async fn list(Extension(gateway): CurrentGateway) -> Result<Json<OperatorPage>, Problem> {
    let items = accounts::list(gateway.store.database()).await?;
    Ok(Json(Page { items, next: None }))
}

/// An account to create.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewOperator {
    name: String,
    role: Role,
    #[schema(min_length = 12)]
    password: String,
    /// Whether to replace an account that has this name already.
    #[serde(default)]
    replace: bool,
}

/// Creates or replaces an account.
#[utoipa::path(
    post,
    path = "/operators",
    operation_id = "addOperator",
    request_body = NewOperator,
    responses((status = 200, description = "The account", body = Operator)),
)]
pub async fn add(
    Extension(gateway): CurrentGateway,
    Extension(user): CurrentUser,
    JsonBody(new): JsonBody<NewOperator>,
) -> Result<Json<Operator>, Problem> {
    let name = accounts::normal(&new.name);
    check_name(&name)?;
    check_password(&new.password)?;
    gateway.auditor.trail.ready().await?;

    let operator = Operator {
        name: name.clone(),
        role: new.role,
    };
    let if_exists = if new.replace {
        IfExists::Replace
    } else {
        IfExists::Keep
    };
    let database = gateway.store.database();
    if !accounts::add(database, operator.clone(), new.password, if_exists).await? {
        return Err(Problem::conflict(format!(
            "{name} exists already; ask to replace the account to give it a new password or role"
        )));
    }
    // The change has been made, so the request succeeds even if its record cannot be written.
    let what = format!("Set the account {name}, with the role {:?}", operator.role);
    let _ = user.configured(&gateway.auditor, &what).await;
    Ok(Json(operator))
}

fn check_name(name: &str) -> Result<(), Problem> {
    let is_valid = name.starts_with(char::is_alphanumeric)
        && name.len() <= MAX_NAME_LENGTH
        && name
            .chars()
            .all(|c| c.is_alphanumeric() || ".-_@".contains(c))
        && name != TOKEN_HOLDER;
    if !is_valid {
        return Err(Problem::bad_request(
            "a name begins with a letter or digit, has at most 64 of them or of . - _ @, and is not the token's",
        ));
    }
    Ok(())
}

fn check_password(password: &str) -> Result<(), Problem> {
    if password.chars().count() < MIN_PASSWORD_LENGTH {
        return Err(Problem::bad_request(format!(
            "a password has at least {MIN_PASSWORD_LENGTH} characters"
        )));
    }
    Ok(())
}

/// Removes an account.
#[utoipa::path(
    delete,
    path = "/operators/{name}",
    operation_id = "removeOperator",
    params(("name" = String, Path)),
    responses((status = 204, description = "The account is removed")),
)]
pub async fn remove(
    Extension(gateway): CurrentGateway,
    Extension(user): CurrentUser,
    Path(name): Path<String>,
) -> Result<StatusCode, Problem> {
    gateway.auditor.trail.ready().await?;
    if !accounts::remove(gateway.store.database(), &name).await? {
        return Err(Problem::not_found("account"));
    }
    // The change has been made, so the request succeeds even if its record cannot be written.
    let what = format!("Removed the account {name}");
    let _ = user.configured(&gateway.auditor, &what).await;
    Ok(StatusCode::NO_CONTENT)
}
