//! Exports a long history as several updates.

use loro::{Counter, ExportMode, ID, IdSpan, LoroDoc, LoroEncodeError};

/// One update, and the ops in it.
pub(crate) struct Piece {
    pub spans: Vec<IdSpan>,
    pub update: Vec<u8>,
}

/// The updates of [`pieces`].
pub(crate) fn export(doc: &LoroDoc, spans: Vec<IdSpan>, max_bytes: usize) -> Result<Vec<Vec<u8>>, LoroEncodeError> {
    Ok(pieces(doc, spans, max_bytes)?.into_iter().map(|piece| piece.update).collect())
}

/// Only a single op can make a piece larger than `max_bytes`.
pub(crate) fn pieces(doc: &LoroDoc, spans: Vec<IdSpan>, max_bytes: usize) -> Result<Vec<Piece>, LoroEncodeError> {
    let mut pieces = Vec::new();
    let mut open = vec![spans];
    while let Some(spans) = open.pop() {
        let ops: u64 = spans.iter().map(|span| u64::from(span.counter.end.abs_diff(span.counter.start))).sum();
        if ops == 0 {
            continue;
        }
        let piece = doc.export(ExportMode::updates_in_range(spans.as_slice()))?;
        if piece.len() <= max_bytes || ops == 1 {
            pieces.push(Piece { spans, update: piece });
        } else {
            let parts = (piece.len() / max_bytes + 1) as u64;
            open.extend(
                split(in_causal_order(doc, spans), Counter::try_from(ops.div_ceil(parts)).unwrap_or(Counter::MAX))
                    .into_iter()
                    .rev(),
            );
        }
    }
    Ok(pieces)
}

/// A client then imports each piece as it comes, rather than merging them all at the end.
fn in_causal_order(doc: &LoroDoc, spans: Vec<IdSpan>) -> Vec<IdSpan> {
    let mut changes = Vec::new();
    for IdSpan { peer, mut counter } in spans {
        while counter.start < counter.end {
            let change = doc.get_change(ID::new(peer, counter.start));
            let (lamport, end) = change.map_or((0, counter.end), |c| (c.lamport, c.id.counter + c.len as Counter));
            changes.push((lamport, IdSpan::new(peer, counter.start, end.min(counter.end))));
            counter.start = end;
        }
    }
    changes.sort_by_key(|(lamport, _)| *lamport);
    changes.into_iter().map(|(_, span)| span).collect()
}

fn split(spans: Vec<IdSpan>, ops_in_each: Counter) -> Vec<Vec<IdSpan>> {
    let mut parts = Vec::new();
    let mut part = Vec::new();
    let mut room_left = ops_in_each;
    for IdSpan { peer, mut counter } in spans {
        while counter.start < counter.end {
            let taken = room_left.min(counter.end - counter.start);
            part.push(IdSpan::new(peer, counter.start, counter.start + taken));
            (counter.start, room_left) = (counter.start + taken, room_left - taken);
            if room_left == 0 {
                parts.push(std::mem::take(&mut part));
                room_left = ops_in_each;
            }
        }
    }
    parts.push(part);
    parts
}
