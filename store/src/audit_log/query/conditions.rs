//! A filter as SQL. It lets through every row that the filter matches, and may let through more.

use sea_orm::{ColumnTrait, Condition, EntityTrait, QueryFilter, QuerySelect, QueryTrait};
use tiergate_audit::{Filter, Outcome};
use tiergate_policies::Subject;

use crate::tables::{audit_rows, audit_verdicts, audit_verdicts::Column as RecordedDecision};

/// With more documents than these, comparing each in SQL is slower than reading the rows.
const MAX_DOCUMENTS_IN_SQL: usize = 50;

pub(super) fn narrowed(filter: &Filter) -> Condition {
    let by_decision = by_decision(filter);
    let workspace = filter.workspace.as_ref().filter(|history| history.documents().len() <= MAX_DOCUMENTS_IN_SQL);
    Condition::all()
        .add_option((!by_decision.is_empty()).then(|| with_decision(by_decision)))
        .add_option(filter.document.as_ref().map(|id| about_any(&[id.as_str()])))
        .add_option(
            workspace.map(|history| about_any(&history.documents().chain([history.id().as_str()]).collect::<Vec<_>>())),
        )
        .add_option(filter.from.map(|from| audit_rows::Column::Time.gte(from.millis())))
        .add_option(filter.to.map(|to| audit_rows::Column::Time.lt(to.millis())))
}

fn by_decision(filter: &Filter) -> Condition {
    Condition::all()
        .add_option(filter.subject.as_ref().map(|id| by_any(std::slice::from_ref(id))))
        .add_option(filter.any_subject.as_deref().map(by_any))
        .add_option(filter.agent.as_ref().map(|id| RecordedDecision::Subject.eq(id.as_str())))
        .add_option(filter.without_reads_of.as_ref().map(|id| {
            Condition::any()
                .add(RecordedDecision::TokenId.is_null())
                .add(RecordedDecision::TokenId.ne(id))
                .add(RecordedDecision::Operation.not_like("GET %"))
        }))
        .add_option(filter.token_id.as_ref().map(|id| RecordedDecision::TokenId.eq(id)))
        .add_option(filter.action.as_ref().map(|action| RecordedDecision::Action.eq(action)))
        .add_option(filter.operation.as_ref().map(|operation| RecordedDecision::Operation.eq(operation)))
        .add_option(filter.reads.as_ref().map(|calls| {
            Condition::all()
                .add(RecordedDecision::Operation.is_in(calls.iter().map(|(operation, _)| operation)))
                .add(RecordedDecision::Action.is_in(calls.iter().map(|(_, action)| action)))
                .add(RecordedDecision::Reason.is_null())
        }))
        .add_option((filter.hypothetical == Some(true)).then(|| {
            Condition::any()
                .add(RecordedDecision::TokenId.is_null())
                .add(RecordedDecision::Operation.eq(tiergate_audit::HYPOTHETICAL))
        }))
        .add_option(filter.tier.as_ref().map(|tag| RecordedDecision::Resource.contains(format!("/{tag}"))))
        .add_option(
            filter.outcome.filter(|outcome| *outcome != Outcome::Allow).map(|_| RecordedDecision::Reason.is_not_null()),
        )
}

fn by_any(subjects: &[Subject]) -> Condition {
    let ids = || subjects.iter().map(Subject::as_str);
    Condition::any().add(RecordedDecision::Subject.is_in(ids())).add(RecordedDecision::Delegator.is_in(ids()))
}

/// Calls on one of these resources, and changes that name one.
fn about_any(ids: &[&str]) -> Condition {
    let on_one = ids.iter().fold(Condition::any(), |any, id| any.add(RecordedDecision::Resource.starts_with(*id)));
    let calls = Condition::any().add(with_decision(on_one));
    ids.iter().fold(calls, |any, id| any.add(audit_rows::Column::Detail.contains(*id)))
}

fn with_decision(which: Condition) -> Condition {
    let ids = audit_verdicts::Entity::find().select_only().column(RecordedDecision::Id).filter(which);
    Condition::all().add(audit_rows::Column::VerdictId.in_subquery(ids.into_query()))
}
