//! The console: who gets in, and what staff can do there.

use crate::support::*;

const MARKUP: &str = "&lt;script>alert(1)&lt;/script>";

/// A community where a partner's query for `a` and `b` waits for staff, and that work item's path.
async fn with_work_item(answer: &str) -> (Gateway, Mock, String) {
    let partner = Mock::consumer().await;
    let gateway = Gateway::with(&[
        &partner.partner(2),
        &format!("[responding]\nanswer = '{answer}'"),
    ])
    .await;
    gateway
        .send(&provide(&["a", "b"], "").edit("Title of b", MARKUP))
        .await;
    gateway
        .send(&find().cross_gateway().deferred(&partner.url))
        .await;
    let path = format!(
        "/work/{}",
        gateway.wait_for_work_item().await["id"].as_str().unwrap()
    );
    (gateway, partner, path)
}

#[tokio::test]
async fn pages_need_a_session_a_role_and_the_sessions_own_form() {
    let (gateway, partner, item) = with_work_item("review").await;
    let exchange = item.replace("work", "exchanges");
    for path in ["/", "/work", &item, "/exchanges", &exchange] {
        let response = plain_client()
            .get(gateway.admin_url(path))
            .send()
            .await
            .unwrap();
        assert_eq!(response.headers()["location"], "/sign-in");
    }
    let staff = Session::open(&gateway, "staff").await;
    let admin = Session::open(&gateway, "admin").await;
    for (path, for_staff) in [
        ("/", 303),
        (&item, 200),
        ("/exchanges", 403),
        (&exchange, 403),
    ] {
        assert_eq!(
            (staff.get(path).await.status, admin.get(path).await.status),
            (for_staff, 200),
            "{path}"
        );
    }
    assert_eq!(staff.post(&exchange, &[("action", "cancel")]).await, 403);
    let release = [("action", "release"), ("only", "a")];
    for csrf in ["", &admin.csrf] {
        let fields = [&release[..], &[("csrf", csrf)]].concat();
        assert_eq!(
            post_form(&gateway.admin_url(&item), &staff.cookie, &fields)
                .await
                .status(),
            403
        );
    }
    partner.hears_nothing().await;

    assert_eq!(staff.post(&item, &release).await, 303);
    assert_eq!(partner.next().await.entries(), ["a"]);
    let by_staff = |action| {
        let action = format!("EventActionCode=\"{action}\"");
        gateway.trail().iter().any(|record| {
            record.contains("UserID=\"staff\"")
                && record.contains(&action)
                && record.contains(PATIENT)
        })
    };
    assert!(
        by_staff("R") && by_staff("U"),
        "the view and the decision are audited"
    );
    assert_eq!(staff.post("/sign-out", &[]).await, 303);
    assert_eq!(staff.get("/work").await.status, 303);
}

#[tokio::test]
async fn guessing_a_password_is_throttled() {
    let gateway = Gateway::with(&[]).await;
    gateway.add_operator("staff").await;
    let attempt = async |password| {
        post_form(
            &gateway.admin_url("/sign-in"),
            "",
            &[("name", "staff"), ("password", password)],
        )
        .await
        .status()
    };
    let mut wrong = 0;
    while attempt("a guess").await == 401 {
        wrong += 1;
        assert!(wrong <= 10);
    }
    assert!(wrong >= 3);
    assert_eq!(attempt(PASSWORD).await, 429);
}

#[tokio::test]
async fn what_others_sent_is_shown_as_text() {
    let (gateway, partner, item) = with_work_item("review").await;
    let admin = Session::open(&gateway, "admin").await;
    let mut pages = vec![
        admin.get(&item).await.body,
        admin
            .get("/exchanges?search=\"><script>alert(1)")
            .await
            .body,
    ];
    partner.set(|request| says(2, &[]).error(MARKUP, "").acknowledgement(request));
    assert_eq!(
        admin
            .post(&item, &[("action", "refuse"), ("reason", "No consent")])
            .await,
        303
    );
    assert_eq!(partner.next().await.status(), "Failure");
    gateway.wait_for_exchange("parked").await;
    pages.push(admin.get(&item.replace("work", "exchanges")).await.body);
    for page in pages {
        assert!(
            page.contains("alert(1)") && !page.contains("<script"),
            "{page}"
        );
    }
}

/// The XPath of the button with this text.
fn button(text: &str) -> String {
    format!("//button[.='{text}']")
}

/// The XPath of the input field with this name.
fn field(name: &str) -> String {
    format!("//input[@name='{name}']")
}

/// Signs in as `admin`, by keyboard alone.
async fn sign_in(browser: &Browser, gateway: &Gateway) {
    browser.open(&gateway.admin_url("/")).await;
    browser.check_layout("sign-in").await;
    let keys = format!("admin{TAB}{PASSWORD}{ENTER}");
    browser.type_into(&field("name"), &keys).await;
    browser.find(&button("Sign out")).await;
}

#[tokio::test]
#[ignore = "needs Chromium and its driver"]
async fn staff_and_admins_do_their_work_in_a_browser() {
    let (gateway, partner, item) = with_work_item("review").await;
    gateway.add_operator("admin").await;
    let browser = Browser::start().await;

    gateway.send(&find()).await;
    partner.drain().await;
    sign_in(&browser, &gateway).await;
    browser.check_layout("overview").await;
    browser.click("//nav//a[@href='/work']").await;
    browser.check_layout("work").await;
    browser.click(&format!("//a[@href='{item}']")).await;
    browser
        .find("//span[contains(text(), '<script>alert(1)</script>')]")
        .await;
    browser
        .type_into(
            "//label[contains(., 'Title of a')]//input[@name='only']",
            &format!(" {ENTER}"),
        )
        .await;
    partner.hears_nothing().await;
    browser.check_layout("item").await;
    partner.set(|_| Reply::empty(503));
    browser.click(&button("Release ticked, keep open")).await;
    let first = partner.next().await;
    assert_eq!(
        (first.entries().concat().as_str(), first.is_deferred()),
        ("a", true)
    );

    browser.click("//nav//a[@href='/exchanges']").await;
    browser
        .type_into(&field("search"), &format!("503{ENTER}"))
        .await;
    browser.find("//input[@value='503']").await;
    browser.check_layout("exchanges").await;
    browser
        .click(&format!(
            "//a[@href='{}']",
            item.replace("work", "exchanges")
        ))
        .await;
    browser.find("//main//*[contains(text(), '503')]").await;
    browser.check_layout("exchange").await;
    partner.set(acknowledge);
    browser.click("//summary").await;
    browser.click(&button("Cancel the exchange")).await;
    assert!(!partner.next_after(&[&first]).await.is_deferred());

    let (archive, partner, item) = with_work_item("archive").await;
    archive.add_operator("admin").await;
    sign_in(&browser, &archive).await;
    browser.open(&archive.admin_url(&item)).await;
    std::fs::write(archive.path("scan.pdf"), "%PDF-1.4").unwrap();
    browser.type_into(&field("title"), "Paper chart").await;
    browser.type_into(&field("created"), "01011999").await;
    browser
        .type_into(&field("file"), archive.path("scan.pdf").to_str().unwrap())
        .await;
    browser.check_layout("scan").await;
    browser.click(&button("Add the scan")).await;
    browser
        .click("//label[contains(., 'Paper chart')]//input[@name='only']")
        .await;
    browser.check_layout("scanned").await;
    browser.click(&button("Release ticked and finish")).await;
    assert!(partner.next().await.xml.contains("Paper chart"));
    browser.quit().await;
}
