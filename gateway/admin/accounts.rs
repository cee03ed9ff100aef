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

use super::token::random;

/// The iteration count that OWASP advises for PBKDF2 with SHA-256.
const ITERATIONS: NonZeroU32 = NonZeroU32::new(600_000).unwrap();
const SESSION_LIFETIME: Duration = Duration::from_secs(8 * 3600);

/// What an operator may do in the console.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    /// Decides on work items
    Staff,
    /// Also sees and steers exchanges
    Admin,
}

/// A person who may sign in to the console.
#[derive(Clone, Serialize, Deserialize, ToSchema)]
pub struct Operator {
    pub name: String,
    pub role: Role,
}

/// An operator's account as it is stored, under the operator's name.
#[derive(Serialize, Deserialize)]
struct Account {
    role: Role,
    /// The salt is new with every password, which ends the sessions that began under the old one.
    salt: String,
    iterations: NonZeroU32,
    hash: [u8; 32],
}

impl Account {
    /// Makes an account with a new salt and no password, so that none is accepted.
    fn without_password(role: Role) -> Self {
        Self {
            role,
            salt: random(),
            iterations: ITERATIONS,
            hash: [0; 32],
        }
    }

    /// Makes an account by hashing its password, which is slow and so must not run on the async runtime.
    fn new(role: Role, password: &str) -> Self {
        let mut account = Self::without_password(role);
        pbkdf2::derive(
            pbkdf2::PBKDF2_HMAC_SHA256,
            account.iterations,
            account.salt.as_bytes(),
            password.as_bytes(),
            &mut account.hash,
        );
        account
    }

    /// Returns whether the password is right. This is as slow as [`Account::new`].
    fn accepts(&self, password: &str) -> bool {
        pbkdf2::verify(
            pbkdf2::PBKDF2_HMAC_SHA256,
            self.iterations,
            self.salt.as_bytes(),
            password.as_bytes(),
            &self.hash,
        )
        .is_ok()
    }
}

/// A session as it is stored, under the hash of its token.
#[derive(Serialize, Deserialize)]
struct StoredSession {
    name: String,
    /// The account's salt when the session began.
    salt: String,
    csrf: String,
    expires: Timestamp,
}

/// The session of an operator who is signed in.
#[derive(Clone)]
pub struct Session {
    pub operator: Operator,
    /// The token that every form must send back.
    pub csrf: String,
}

/// Normalises an operator's name, so that names do not differ by letter case.
pub fn normal(name: &str) -> String {
    name.trim().to_lowercase()
}

fn account_key(name: &str) -> String {
    key(&["operator", &normal(name)])
}

/// Returns a session's key. It holds only the token's hash, so that neither the store nor a backup holds a way in.
fn session_key(token: &str) -> String {
    let hash = digest::digest(&digest::SHA256, token.as_bytes());
    key(&["session", &STANDARD.encode(hash)])
}

/// What [`add`] does if an account has the name already.
#[derive(Clone, Copy, PartialEq)]
pub enum IfExists {
    Keep,
    Replace,
}

/// Stores an account. Returns false, and changes nothing, if an account with its name is kept.
pub async fn add(
    database: &Database,
    operator: Operator,
    password: String,
    if_exists: IfExists,
) -> Result<bool, Error> {
    let account = disk::blocking(move || Ok(Account::new(operator.role, &password))).await?;
    let key = account_key(&operator.name);
    let store = move |transaction: &mut Transaction<'_>| {
        if if_exists == IfExists::Keep && transaction.contains(&key)? {
            return Ok(false);
        }
        transaction.put(key, &account)?;
        Ok(true)
    };
    database.write(store).await
}

/// Removes an account, and returns whether there was one.
pub async fn remove(database: &Database, name: &str) -> Result<bool, Error> {
    let key = account_key(name);
    let remove = move |transaction: &mut Transaction<'_>| {
        let existed = transaction.contains(&key)?;
        transaction.remove(key);
        Ok(existed)
    };
    database.write(remove).await
}

/// Lists everyone who has an account.
pub async fn list(database: &Database) -> Result<Vec<Operator>, Error> {
    database.read(read_operators).await
}

fn read_operators(transaction: &Transaction<'_>) -> Result<Vec<Operator>, Error> {
    let mut operators = Vec::new();
    for name in transaction.members(&key(&["operator"]))? {
        if let Some(Account { role, .. }) = transaction.get(&account_key(&name))? {
            operators.push(Operator { name, role });
        }
    }
    Ok(operators)
}

/// Starts a session and returns its token, if the password is right.
pub async fn sign_in(
    database: &Database,
    name: &str,
    password: String,
) -> Result<Option<String>, Error> {
    let Some(account) = authenticate(database, name, password).await? else {
        return Ok(None);
    };
    let token = random();
    let key = session_key(&token);
    let session = StoredSession {
        name: normal(name),
        salt: account.salt,
        csrf: random(),
        expires: Utc::now() + SESSION_LIFETIME,
    };
    let store = move |transaction: &mut Transaction<'_>| {
        remove_expired_sessions(transaction)?;
        transaction.put(key, &session)
    };
    database.write(store).await?;
    Ok(Some(token))
}

/// Returns the account if the password is right. An unknown name takes as long as a known one.
async fn authenticate(
    database: &Database,
    name: &str,
    password: String,
) -> Result<Option<Account>, Error> {
    let key = account_key(name);
    let stored: Option<Account> = database
        .read(move |transaction| transaction.get(&key))
        .await?;
    let check = move || {
        let account = stored.unwrap_or(Account::without_password(Role::Staff));
        if account.accepts(&password) {
            Ok(Some(account))
        } else {
            Ok(None)
        }
    };
    disk::blocking(check).await
}

fn remove_expired_sessions(transaction: &mut Transaction<'_>) -> Result<(), Error> {
    for hash in transaction.members(&key(&["session"]))? {
        let key = key(&["session", &hash]);
        let session = transaction.get::<StoredSession>(&key)?;
        if session.is_some_and(|session| session.expires < Utc::now()) {
            transaction.remove(key);
        }
    }
    Ok(())
}

/// Returns a token's session, unless it has expired or its account has been removed or replaced.
pub async fn session(database: &Database, token: &str) -> Result<Option<Session>, Error> {
    let key = session_key(token);
    database
        .read(move |transaction| read_session(transaction, &key))
        .await
}

fn read_session(transaction: &Transaction<'_>, key: &str) -> Result<Option<Session>, Error> {
    let Some(session) = transaction.get::<StoredSession>(key)? else {
        return Ok(None);
    };
    if session.expires <= Utc::now() {
        return Ok(None);
    }
    let Some(account) = transaction.get::<Account>(&account_key(&session.name))? else {
        return Ok(None);
    };
    if account.salt != session.salt {
        return Ok(None);
    }
    Ok(Some(Session {
        operator: Operator {
            name: session.name,
            role: account.role,
        },
        csrf: session.csrf,
    }))
}

/// Ends a token's session.
pub async fn sign_out(database: &Database, token: &str) -> Result<(), Error> {
    let key = session_key(token);
    let remove = move |transaction: &mut Transaction<'_>| {
        transaction.remove(key);
        Ok(())
    };
    database.write(remove).await
}
