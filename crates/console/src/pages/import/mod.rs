//! Importing a file: its upload, a dry run with any questions, and then the import itself.

mod questions;
mod summary;
mod uploads;

use std::time::Duration;

use axum::{
    extract::{Multipart, Path},
    http::{HeaderMap, StatusCode, header},
    response::{IntoResponse, Redirect},
};
use maud::{Markup, html};
use tonic::Status;

pub(crate) use self::uploads::Uploads;
use self::uploads::{Content, RUN, Stage, Upload};
use crate::{
    form::{Form, wrong},
    layout::{SUBSCRIBERS, card, heading},
    visit::{AdministratorVisit, Page, Visit},
    words::quoted,
};

/// The button that has the name of the dry run which it confirms.
const APPLY: &str = "apply";
const TITLE: &str = "Import a file";
/// The limit on an uploaded file, which is about 1,500,000 rows of CSV.
const MAX_UPLOAD_MIB: usize = 128;
/// The bytes allowed for what a browser sends around the file.
const MULTIPART_OVERHEAD_BYTES: usize = 4096;
/// How long a request waits for the run to end, so that a short file needs no page of progress.
const RESULT_WAIT: Duration = Duration::from_secs(1);

pub(super) async fn ask(AdministratorVisit(visit): AdministratorVisit) -> Page {
    upload_page(&visit, &Form::default())
}

fn upload_page(visit: &Visit, form: &Form) -> Page {
    let content = html! {
        form.narrow method="post" enctype="multipart/form-data" {
            (heading(TITLE, html! {}))
            p.lead { "A vendor's key file, a spreadsheet, or a dump of Open5GS, free5GC, PyHSS, OAI or Magma. Nothing changes until you have seen what it would do." }
            (form.show(|_| card("File", html! {
                div.field {
                    label for="file" { "Up to " (MAX_UPLOAD_MIB) " MiB. It is never written to disk." }
                    input #file type="file" name="file" required;
                }
            })))
            div.actions { button.primary { "Check the file" } a.button href=(SUBSCRIBERS.1) { "Cancel" } }
        }
    };
    Ok(visit.page(SUBSCRIBERS, TITLE, content))
}

pub(super) async fn receive(
    AdministratorVisit(visit): AdministratorVisit,
    headers: HeaderMap,
    parts: Multipart,
) -> Page {
    // A browser always says how long it is, and the parser holds all that it is given.
    let length =
        headers.get(header::CONTENT_LENGTH).and_then(|it| it.to_str().ok()?.parse::<usize>().ok());
    if length.is_none_or(|length| length > (MAX_UPLOAD_MIB << 20) + MULTIPART_OVERHEAD_BYTES) {
        let advice = format!(
            "An upload may have {MAX_UPLOAD_MIB} MiB. “aucd subscriber import” takes larger files."
        );
        return Err(Status::out_of_range(advice).into());
    }
    match read_file(parts).await {
        Ok((name, content)) => {
            let upload = visit.console.uploads.add(name, content)?;
            upload.start(visit.console.channel.clone(), Form::default(), Default::default(), true);
            Ok(Redirect::to(&path(&upload)).into_response())
        }
        Err(status) => upload_page(&visit, &Form::default().refused(&status, |field| field)),
    }
}

async fn read_file(mut parts: Multipart) -> Result<(String, Content), Status> {
    let cut_short = |_| wrong("file", "the upload was cut short");
    let mut file =
        parts.next_field().await.map_err(cut_short)?.ok_or_else(|| wrong("file", "choose one"))?;
    let name = file.file_name().unwrap_or_default().chars().take(200).collect();
    let mut content = Content::new();
    while let Some(piece) = file.chunk().await.map_err(cut_short)? {
        content.push(piece.to_vec().into());
    }
    if content.first().is_some_and(|piece| piece.starts_with(b"SQLite format 3")) {
        return Err(wrong(
            "file",
            "a database is read together with its log, so use “aucd subscriber import” on its machine",
        ));
    }
    Ok((name, content))
}

fn path(upload: &Upload) -> String {
    format!("/import/{}", upload.id)
}

pub(super) async fn show(
    AdministratorVisit(visit): AdministratorVisit,
    Path(id): Path<String>,
) -> Page {
    let upload = visit.console.uploads.get(&id)?;
    let mut stage = upload.stage.subscribe();
    let at_rest =
        async { drop(stage.wait_for(|stage| !matches!(stage, Stage::Running { .. })).await) };
    let _ = tokio::time::timeout(RESULT_WAIT, at_rest).await;
    page(&visit, &upload, &upload.answers())
}

fn page(visit: &Visit, upload: &Upload, answers: &Form) -> Page {
    let frame = |content: Markup| {
        let title = html! { "Import " (quoted(&upload.name)) };
        visit.page(
            SUBSCRIBERS,
            TITLE,
            html! { div.narrow { (heading(title, html! {})) (content) } },
        )
    };
    let further = |messages: &str, may_apply: bool| {
        html! {
            form method="post" action=(path(upload)) {
                (card("Questions", questions::show(answers, messages)))
                div.actions {
                    button.primary[!may_apply] { "Check again" }
                    @if may_apply { button.primary name=(APPLY) value=(answers.get(RUN)) { "Import as shown" } }
                    button formaction={ (path(upload)) "/discard" } { "Discard the file" }
                }
            }
        }
    };
    let content = match &*upload.stage.borrow() {
        Stage::Running { step, done, total } => {
            let bar = card(step, html! { progress value=(done) max=(total) aria-label=(step) {} });
            return Ok((StatusCode::OK, [(header::REFRESH, "1")], frame(bar)).into_response());
        }
        Stage::Failed(reason) => {
            html! { p.alert role="alert" { (quoted(reason)) } (further(reason, false)) }
        }
        Stage::Finished { report, summary } => {
            html! {
                (summary::show(report, summary))
                @if summary.applied {
                    a.button.primary href=(SUBSCRIBERS.1) { "To the subscribers" }
                } @else {
                    (further(&summary::messages(report, summary), summary::may_apply(summary, answers)))
                }
            }
        }
    };
    Ok(frame(content))
}

pub(super) async fn answer_questions(
    AdministratorVisit(visit): AdministratorVisit,
    Path(id): Path<String>,
    mut answers: Form,
) -> Page {
    let upload = visit.console.uploads.get(&id)?;
    let earlier = upload.answers();
    questions::carry_keys_over(&earlier, &mut answers);
    // If anything has changed since the dry run that this page showed, another comes first.
    let is_as_shown =
        answers.get(APPLY) == earlier.get(RUN) && questions::agree(&earlier, &answers);
    match questions::options(&answers) {
        Ok(options) => upload.start(visit.console.channel.clone(), answers, options, !is_as_shown),
        Err(status) => return page(&visit, &upload, &answers.refused(&status, |field| field)),
    }
    Ok(Redirect::to(&path(&upload)).into_response())
}

pub(super) async fn discard(
    AdministratorVisit(visit): AdministratorVisit,
    Path(id): Path<String>,
) -> Page {
    visit.console.uploads.remove(&id);
    Ok(Redirect::to(SUBSCRIBERS.1).into_response())
}
