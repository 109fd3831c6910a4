//! The audit rows of a permitted request whose handler failed, or that was held.

use tiergate_policies::{Action, Reason};
use tiergate_store::{Entry, Record};

use crate::gate::Gate;

/// Since release 0.1.0, the `decisionId` of a 404 under these actions names the call's own row. The denial behind the
/// 404 is the row before it.
const ANSWER_404_WITH_OWN_ROW: [Action; 3] = [Action::DecisionExplain, Action::CatalogueList, Action::ErasureList];

/// `further` are the decisions that the handler took. If one of them ended the call, it is the last.
///
/// The caller is given the ID of the entry's last row, which should be the one that denied.
pub(super) fn rows(gate: &Gate, own: Record, mut further: Vec<Record>, reason: Reason) -> Entry {
    let Some(denial) = further.pop_if(|last| !last.decision.is_allow()) else {
        return Entry::new(gate.refused(own, reason)).after(further);
    };
    if is_about_the_same_call(&own, &denial) {
        return Entry::new(denial).after(further);
    }
    let own = Record { failure: Some(reason), ..own };
    let names_own_row = reason == Reason::NotFound
        && ANSWER_404_WITH_OWN_ROW.iter().any(|action| action.as_str() == own.decision.action());
    let (earlier, last) = if names_own_row { (denial, own) } else { (own, denial) };
    further.push(earlier);
    Entry::new(last).after(further)
}

/// The last row holds the intent, and the caller is given its ID. If a policy asks, it should be that decision's.
pub(super) fn rows_of_waiting_call(gate: &Gate, own: Record, mut further: Vec<Record>) -> Entry {
    let asking = further.iter().rposition(|record| record.decision.is_rehearsal());
    let Some(asking) = asking.filter(|_| !own.decision.is_rehearsal()) else { return Entry::new(own).after(further) };
    let denial = further.remove(asking).for_the_log();
    further.push(denial);
    rows(gate, own, further, Reason::NeedsConfirmation)
}

/// The denial then overrules the gate's decision, which gets no row.
fn is_about_the_same_call(own: &Record, denial: &Record) -> bool {
    own.decision.action() == denial.decision.action() && own.decision.parties() == denial.decision.parties()
}
