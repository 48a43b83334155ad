//! `/_auth/audit`: the audit trail.

use askama::Template;

use crate::{
    portal::{
        error::Page,
        guards::{Caller, Owner},
        view::View,
    },
    store::builtin::{AuditFilter, AuditRow},
};

const PAGE_SIZE: usize = 100;

#[derive(Template)]
#[template(path = "audit.html")]
struct AuditPage<'a> {
    view: &'a View<'a>,
    rows: Vec<AuditRow>,
}

pub(in crate::portal) async fn show(owner: &Owner<'_>) -> Page {
    let visit = owner.visit();
    let email = Some(visit.form.get("find").trim()).filter(|email| !email.is_empty());
    let before = visit.form.get("before").parse().ok();
    let filter = AuditFilter { email, before, limit: PAGE_SIZE as i64, ..Default::default() };
    let rows = visit.store.audit(&filter).await?;
    let view = &View::new(owner, None);
    view.render(&AuditPage { view, rows })
}
