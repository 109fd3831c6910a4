//! Gets a batch into a LoroDoc.

use loro::{IdSpan, ImportStatus, LoroDoc, LoroResult};

use super::{OpChecker, chunks, op_checks, survey::may_be_snapshot};
use crate::error::RoomError;

/// Loro's time to merge one insert grows with the square of its length: about a second for 300 KB.
const MAX_STEP_BYTES: usize = 32 << 10;

/// Returns the spans of the new ops. After an error, `doc` may hold some of them.
///
/// `checker` sees what one import has added before another builds on it.
pub(crate) fn batch(
    doc: &LoroDoc,
    batch: &[Vec<u8>],
    checker: Option<&mut OpChecker>,
) -> Result<Vec<IdSpan>, RoomError> {
    if batch.iter().map(Vec::len).sum::<usize>() > MAX_STEP_BYTES || batch.iter().any(|blob| may_be_snapshot(blob)) {
        return in_steps(doc, batch, checker);
    }
    match batch {
        [blob] => new_spans(doc.import(blob)),
        _ => {
            let before = doc.oplog_vv();
            in_any_order(doc, batch, checker)?;
            Ok(doc.oplog_vv().sub_iter(&before).collect())
        }
    }
}

fn in_any_order(doc: &LoroDoc, batch: &[Vec<u8>], mut checker: Option<&mut OpChecker>) -> Result<(), RoomError> {
    for blob in batch {
        let added = applied(&doc.import(blob).map_err(RoomError::of_import)?);
        checker.as_mut().map(|checker| checker.changes(doc, &added)).transpose()?;
    }
    doc.export_pending_updates().map_err(RoomError::invalid)?.map_or(Ok(()), |_| Err(RoomError::MissingDependencies))
}

/// Goes by way of a detached copy, which only files ops away. That also keeps an empty document from
/// adopting a snapshot's state, which Loro does not check against its ops.
fn in_steps(doc: &LoroDoc, batch: &[Vec<u8>], mut checker: Option<&mut OpChecker>) -> Result<Vec<IdSpan>, RoomError> {
    let copy = doc.fork();
    copy.detach();
    in_any_order(&copy, batch, None)?;
    let spans: Vec<_> = copy.oplog_vv().sub_iter(&doc.oplog_vv()).collect();
    if checker.is_some() {
        op_checks::check_messages(&copy, &spans)?;
    }
    for step in chunks::export(&copy, spans.clone(), MAX_STEP_BYTES).map_err(RoomError::invalid)? {
        let added = new_spans(doc.import(&step))?;
        checker.as_mut().map(|checker| checker.changes(doc, &added)).transpose()?;
    }
    Ok(spans)
}

/// Loro answers `Ok` to ops whose dependencies are missing, and keeps them for later.
fn new_spans(imported: LoroResult<ImportStatus>) -> Result<Vec<IdSpan>, RoomError> {
    match imported.map_err(RoomError::of_import)? {
        ImportStatus { pending: Some(_), .. } => Err(RoomError::MissingDependencies),
        status => Ok(applied(&status)),
    }
}

fn applied(status: &ImportStatus) -> Vec<IdSpan> {
    status.success.iter().map(|(peer, (start, end))| IdSpan::new(*peer, *start, *end)).collect()
}
