//! The console's handlers for the scans of a work item.

use axum::Extension;
use axum::extract::Multipart;
use axum::response::{Redirect, Response};
use soap::Content;

use super::form::Form;
use super::session::CurrentSession;
use super::work::back_to_item;
use crate::actors::responding::work::{Scan, scan};
use crate::admin::accounts::Session;
use crate::admin::extract::{CurrentGateway, CurrentUser, IdPath, ScanPath};
use crate::admin::problem::Problem;
use crate::admin::work;
use crate::state::Gateway;

/// The file of a form, once it is spooled.
struct Upload {
    mime_type: String,
    content: Content,
}

/// Adds the scan that a form uploads, and returns to the item's page.
pub async fn add(
    Extension(gateway): CurrentGateway,
    Extension(user): CurrentUser,
    Extension(session): CurrentSession,
    IdPath(id): IdPath,
    multipart: Multipart,
) -> Result<Redirect, Problem> {
    let (form, upload) = read_multipart(&gateway, &session, multipart).await?;
    let Some(created) = form.date("created")? else {
        return Err(Problem::bad_request("give the date of the original"));
    };
    let metadata = Scan {
        title: form.get("title").unwrap_or_default(),
        created,
        kind: form.get("type").unwrap_or_default(),
        confidentiality: form.get("confidentiality"),
        author: form.get("author"),
        mime_type: upload.mime_type,
        unique_id: form.get("unique_id"),
        patient: form.get("patient"),
    };
    scan::add(&gateway, id, metadata, upload.content, &user).await?;
    Ok(back_to_item(id, "scan"))
}

/// Reads a form's text fields and spools its file.
///
/// The CSRF token must come before the file, so that nothing of a forged form reaches the disk.
async fn read_multipart(
    gateway: &Gateway,
    session: &Session,
    mut multipart: Multipart,
) -> Result<(Form, Upload), Problem> {
    let mut form = Form::default();
    let mut upload = None;
    while let Some(field) = multipart.next_field().await? {
        let name = field.name().unwrap_or_default().to_owned();
        if name == "file" {
            form.check_csrf(session)?;
            let mime_type = field.content_type().unwrap_or("application/octet-stream");
            upload = Some(Upload {
                mime_type: mime_type.to_owned(),
                content: work::spool_upload(gateway, field).await?,
            });
        } else {
            form.push(name, field.text().await?);
        }
    }
    let upload = upload.ok_or_else(|| Problem::bad_request("choose the scanned file"))?;
    Ok((form, upload))
}

/// Responds with a scan's file.
pub async fn download(
    Extension(gateway): CurrentGateway,
    Extension(user): CurrentUser,
    path: ScanPath,
) -> Result<Response, Problem> {
    work::download_scan(&gateway, &user, path.id, &path.scan).await
}

/// Deletes a scan, and returns to the item's page. The form is extracted only to check its CSRF token.
pub async fn delete(
    Extension(gateway): CurrentGateway,
    Extension(user): CurrentUser,
    path: ScanPath,
    _form: Form,
) -> Result<Redirect, Problem> {
    scan::delete(&gateway, path.id, &path.scan, &user).await?;
    Ok(back_to_item(path.id, "delete"))
}
