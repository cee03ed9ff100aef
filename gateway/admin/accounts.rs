//! The people who may sign in to the console, and their sessions.

use std::num::NonZeroU32;
use std::time::Duration;

use aws_lc_rs::{digest, pbkdf2};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use chrono::Utc;
use deferred_store::Timestamp;
use disk::{Database, Error, Transaction, key};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::admin::token::random;

/// As OWASP advises for PBKDF2 with SHA-256.
const ITERATIONS: NonZeroU32 = NonZeroU32::new(600_000).unwrap();
const SESSION_LASTS: Duration = Duration::from_secs(8 * 3600);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    /// Decides on work items
    Staff,
    /// Also sees and steers exchanges
    Admin,
}

#[derive(Clone, Serialize, Deserialize, ToSchema)]
pub struct Operator {
    pub name: String,
    pub role: Role,
}

#[derive(Serialize, Deserialize)]
struct Account {
    role: Role,
    /// New with every password, which ends the sessions that began under the old one.
    salt: String,
    iterations: NonZeroU32,
    hash: [u8; 32],
}

#[derive(Serialize, Deserialize)]
struct StoredSession {
    name: String,
    salt: String,
    csrf: String,
    expires: Timestamp,
}

#[derive(Clone)]
pub struct Session {
    pub operator: Operator,
    /// What every form must send back.
    pub csrf: String,
}

/// Names do not differ by letter case.
pub fn normal(name: &str) -> String {
    name.trim().to_lowercase()
}

fn account_key(name: &str) -> String {
    key(&["operator", &normal(name)])
}

/// By the token's hash, so that neither the store nor a backup holds a way in.
fn session_key(token: &str) -> String {
    key(&[
        "session",
        &STANDARD.encode(digest::digest(&digest::SHA256, token.as_bytes())),
    ])
}

/// Returns false, and changes nothing, if the name is taken and not to be `replace`d.
pub async fn add(
    database: &Database,
    operator: Operator,
    password: String,
    replace: bool,
) -> Result<bool, Error> {
    let account = disk::blocking(move || {
        let mut account = Account {
            role: operator.role,
            salt: random(),
            iterations: ITERATIONS,
            hash: [0; 32],
        };
        pbkdf2::derive(
            pbkdf2::PBKDF2_HMAC_SHA256,
            ITERATIONS,
            account.salt.as_bytes(),
            password.as_bytes(),
            &mut account.hash,
        );
        Ok(account)
    });
    let (account, key) = (account.await?, account_key(&operator.name));
    database
        .write(move |t| {
            if !replace && t.contains(&key)? {
                Ok(false)
            } else {
                t.put(key, &account).map(|()| true)
            }
        })
        .await
}

/// Returns whether there was one.
pub async fn remove(database: &Database, name: &str) -> Result<bool, Error> {
    let key = account_key(name);
    database
        .write(move |transaction| {
            transaction
                .contains(&key)
                .inspect(|_| transaction.remove(key.clone()))
        })
        .await
}

pub async fn list(database: &Database) -> Result<Vec<Operator>, Error> {
    let read = |transaction: &Transaction<'_>| {
        let operator = |name: String| {
            Ok(transaction
                .get::<Account>(&account_key(&name))?
                .map(|account| Operator {
                    name,
                    role: account.role,
                }))
        };
        transaction
            .members(&key(&["operator"]))?
            .into_iter()
            .filter_map(|name| operator(name).transpose())
            .collect()
    };
    database.read(read).await
}

/// Returns a new session's token if the password is right. An unknown name takes as long as a known one.
pub async fn sign_in(
    database: &Database,
    name: &str,
    password: String,
) -> Result<Option<String>, Error> {
    let (name, key) = (normal(name), account_key(name));
    let account: Option<Account> = database
        .read(move |transaction| transaction.get(&key))
        .await?;
    let check = move || {
        let account = account.unwrap_or(Account {
            role: Role::Staff,
            salt: random(),
            iterations: ITERATIONS,
            hash: [0; 32],
        });
        let right = pbkdf2::verify(
            pbkdf2::PBKDF2_HMAC_SHA256,
            account.iterations,
            account.salt.as_bytes(),
            password.as_bytes(),
            &account.hash,
        );
        Ok(right.ok().map(|()| account.salt))
    };
    let Some(salt) = disk::blocking(check).await? else {
        return Ok(None);
    };
    let (token, session) = (
        random(),
        StoredSession {
            name,
            salt,
            csrf: random(),
            expires: Utc::now() + SESSION_LASTS,
        },
    );
    let key = session_key(&token);
    database
        .write(move |transaction| {
            forget_expired(transaction).and_then(|()| transaction.put(key, &session))
        })
        .await?;
    Ok(Some(token))
}

fn forget_expired(transaction: &mut Transaction<'_>) -> Result<(), Error> {
    for key in transaction
        .members(&key(&["session"]))?
        .iter()
        .map(|hash| key(&["session", hash]))
    {
        if transaction
            .get::<StoredSession>(&key)?
            .is_some_and(|session| session.expires < Utc::now())
        {
            transaction.remove(key);
        }
    }
    Ok(())
}

pub async fn session(database: &Database, token: &str) -> Result<Option<Session>, Error> {
    let key = session_key(token);
    let read = move |transaction: &Transaction<'_>| {
        let Some(session) = transaction
            .get::<StoredSession>(&key)?
            .filter(|session| session.expires > Utc::now())
        else {
            return Ok(None);
        };
        let account = transaction
            .get::<Account>(&account_key(&session.name))?
            .filter(|account| account.salt == session.salt);
        Ok(account.map(|account| Session {
            operator: Operator {
                name: session.name,
                role: account.role,
            },
            csrf: session.csrf,
        }))
    };
    database.read(read).await
}

pub async fn sign_out(database: &Database, token: &str) -> Result<(), Error> {
    let key = session_key(token);
    let remove = move |transaction: &mut Transaction<'_>| {
        transaction.remove(key);
        Ok(())
    };
    database.write(remove).await
}
