//! Someone signed in to the console.

use super::{Gateway, json, plain_client, text_between};

/// The password of every operator that [`Gateway::add_operator`] adds.
pub const PASSWORD: &str = "a test's password";

/// An operator's session in the console.
pub struct Session {
    /// The URL of the admin listener.
    base: String,
    /// The session cookie, as `name=value`.
    pub cookie: String,
    /// The token that the session's forms carry against cross-site requests.
    pub csrf: String,
}

/// What the console answers to a GET.
pub struct Page {
    /// The HTTP status.
    pub status: u16,
    /// The HTML of a page, or the content of a file.
    pub body: String,
}

/// Posts a form with exactly this cookie and these fields.
pub async fn post_form(url: &str, cookie: &str, fields: &[(&str, &str)]) -> reqwest::Response {
    let body = url::form_urlencoded::Serializer::new(String::new())
        .extend_pairs(fields)
        .finish();
    let request = plain_client()
        .post(url)
        .header("content-type", "application/x-www-form-urlencoded");
    request
        .header("cookie", cookie)
        .body(body)
        .send()
        .await
        .unwrap()
}

impl Gateway {
    /// Adds an operator whose name is its role.
    pub async fn add_operator(&self, role: &str) {
        let operator = json!({"name": role, "role": role, "password": PASSWORD});
        assert!(self.post_json("/operators", operator).await < 300);
    }
}

impl Session {
    /// Adds an operator with this role, and signs in.
    pub async fn open(gateway: &Gateway, role: &str) -> Self {
        gateway.add_operator(role).await;
        let response = post_form(
            &gateway.admin_url("/sign-in"),
            "",
            &[("name", role), ("password", PASSWORD)],
        )
        .await;
        let (cookie, attributes) = response.headers()["set-cookie"]
            .to_str()
            .unwrap()
            .split_once(';')
            .unwrap();
        assert!(attributes.contains("HttpOnly"));
        assert!(attributes.contains("SameSite=Strict"));
        let session = Self {
            base: gateway.admin_url(""),
            cookie: cookie.to_owned(),
            csrf: String::new(),
        };
        let page = session.get("/work").await.body;
        let csrf = text_between(&page, r#"name="csrf" value=""#, "\"")
            .unwrap()
            .to_owned();
        Self { csrf, ..session }
    }

    /// Gets a page, which must have a strict Content-Security-Policy.
    pub async fn get(&self, path: &str) -> Page {
        let response = plain_client()
            .get(self.base.clone() + path)
            .header("cookie", &self.cookie)
            .send()
            .await
            .unwrap();
        let policy = &response.headers()["content-security-policy"];
        assert!(policy.to_str().unwrap().starts_with("default-src 'none'"));
        Page {
            status: response.status().as_u16(),
            body: response.text().await.unwrap(),
        }
    }

    /// Posts a form with the session's token, and returns the HTTP status.
    pub async fn post(&self, path: &str, fields: &[(&str, &str)]) -> u16 {
        let fields = [&[("csrf", self.csrf.as_str())], fields].concat();
        post_form(&(self.base.clone() + path), &self.cookie, &fields)
            .await
            .status()
            .as_u16()
    }
}
