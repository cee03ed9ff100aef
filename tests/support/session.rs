//! Someone signed in to the console.

use super::{Gateway, json, plain_client};

pub const PASSWORD: &str = "a test's password";

pub struct Session {
    base: String,
    pub cookie: String,
    pub csrf: String,
}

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
    /// An operator whose name is its role.
    pub async fn add_operator(&self, role: &str) {
        assert!(
            self.act(
                "/operators",
                json!({"name": role, "role": role, "password": PASSWORD})
            )
            .await
                < 300
        );
    }
}

impl Session {
    pub async fn open(gateway: &Gateway, role: &str) -> Self {
        gateway.add_operator(role).await;
        let response = post_form(
            &gateway.admin("/sign-in"),
            "",
            &[("name", role), ("password", PASSWORD)],
        )
        .await;
        let (cookie, attributes) = response.headers()["set-cookie"]
            .to_str()
            .unwrap()
            .split_once(';')
            .unwrap();
        assert!(attributes.contains("HttpOnly") && attributes.contains("SameSite=Strict"));
        let session = Self {
            base: gateway.admin(""),
            cookie: cookie.to_owned(),
            csrf: String::new(),
        };
        let page = session.get("/work").await.1;
        let csrf = page
            .split_once(r#"name="csrf" value=""#)
            .unwrap()
            .1
            .split('"')
            .next()
            .unwrap()
            .to_owned();
        Self { csrf, ..session }
    }

    pub async fn get(&self, path: &str) -> (u16, String) {
        let response = plain_client()
            .get(self.base.clone() + path)
            .header("cookie", &self.cookie)
            .send()
            .await
            .unwrap();
        assert!(
            response.headers()["content-security-policy"]
                .to_str()
                .unwrap()
                .starts_with("default-src 'none'")
        );
        (response.status().as_u16(), response.text().await.unwrap())
    }

    pub async fn post(&self, path: &str, fields: &[(&str, &str)]) -> u16 {
        let fields = [&[("csrf", self.csrf.as_str())], fields].concat();
        post_form(&(self.base.clone() + path), &self.cookie, &fields)
            .await
            .status()
            .as_u16()
    }
}
