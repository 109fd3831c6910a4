//! Bundles: a stream of items as lines of JSON, perhaps gzipped.

use std::{
    collections::HashMap,
    io::{self, BufRead, BufReader, Read, Write},
    ops::RangeInclusive,
    sync::Arc,
};

use flate2::bufread::MultiGzDecoder;

use crate::{
    checkpoint::{Checkpoint, SignatureKind, Signer},
    filter::Filter,
    item::{Header, Item, Sink},
    row::{ChainHead, SYSTEM_CHAIN, StoredRow},
    tree::{Subtree, Tree},
    verify::{Verifier, VerifyReport},
};

pub const BUNDLE_FORMAT: u64 = 1;
/// A policy version, escaped, is the longest line.
const MAX_LINE_BYTES: u64 = 64 << 20;
const BUFFER_BYTES: usize = 256 << 10;

/// An error means that it is no bundle. Damage within one reaches `sink` as an unreadable row, or a missing end.
pub fn read_bundle(from: impl Read, sink: &mut impl Sink) -> Result<(), String> {
    let mut from = BufReader::with_capacity(BUFFER_BYTES, from);
    match from.fill_buf().map_err(|error| error.to_string())?.starts_with(&[0x1f, 0x8b]) {
        true => read_lines(BufReader::with_capacity(BUFFER_BYTES, MultiGzDecoder::new(from)), sink),
        false => read_lines(from, sink),
    }
}

fn read_lines(mut from: impl BufRead, sink: &mut impl Sink) -> Result<(), String> {
    let mut line = Vec::new();
    let mut last_id = 0_u64;
    let mut has_begun = false;
    for number in 1_u64.. {
        line.clear();
        let read = from.by_ref().take(MAX_LINE_BYTES).read_until(b'\n', &mut line);
        let text = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&line).trim_ascii();
        let item = match &read {
            Ok(0) => break,
            Ok(_) if text.is_empty() => continue,
            Ok(_) => str::from_utf8(text)
                .map_err(|error| error.to_string())
                .and_then(|text| serde_json::from_str(text).map_err(|error| error.to_string())),
            Err(error) => Err(error.to_string()),
        };
        let item = match (item, has_begun) {
            (Ok(Item::Bundle(Header { format, .. })), false) if format != BUNDLE_FORMAT => {
                return Err(format!("its format is {format}, and this release reads {BUNDLE_FORMAT}"));
            }
            (Ok(item @ Item::Bundle(_)), false) | (Ok(item), true) => item,
            (_, false) => break,
            (Err(cause), true) => {
                let cause: String = cause.chars().take(200).collect();
                Item::Unreadable { id: last_id.saturating_add(1), cause: format!("line {number}: {cause}") }
            }
        };
        last_id = match &item {
            Item::Row(stored) => stored.row.id,
            Item::Skip(subtree) => last_id.saturating_add(subtree.rows),
            _ => last_id,
        };
        has_begun = true;
        sink.take(&item);
        if read.is_err() {
            break;
        }
    }
    has_begun
        .then_some(())
        .ok_or_else(|| "it does not begin as a bundle does; make one with `tiergate audit export`".into())
}

/// Takes the whole log, and writes what is in scope with proof of the rest. It checks what it writes.
pub struct Exporter<W> {
    out: W,
    failure: Option<io::Error>,
    /// A period is a run of IDs, since times may step back by a little.
    period: RangeInclusive<u64>,
    about: Filter,
    /// The sizes of checkpoints that the reviewer holds.
    stops: Vec<u64>,
    signer: Option<Arc<Signer>>,
    whole: Tree,
    left_out: Tree,
    /// For each chain whose latest row was left out, that row.
    unsaid_heads: HashMap<Arc<str>, ChainHead>,
    verifier: Verifier,
}

impl<W: Write> Exporter<W> {
    pub fn new(
        out: W,
        header: Header,
        period: RangeInclusive<u64>,
        stops: Vec<u64>,
        signer: Option<Arc<Signer>>,
    ) -> Self {
        let mut exporter = Self {
            out,
            failure: None,
            period,
            about: Filter { document: header.scope.document.clone(), ..Filter::default() },
            stops,
            signer,
            whole: Tree::default(),
            left_out: Tree::default(),
            unsaid_heads: HashMap::new(),
            verifier: Verifier::default(),
        };
        exporter.write(&Item::Bundle(header));
        exporter
    }

    /// Rows past the gateway's last checkpoint are signed now, unless anything was found wrong.
    pub fn finish(mut self, is_sound: bool) -> io::Result<(W, VerifyReport)> {
        self.write_left_out();
        if let Some(signer) = self.signer.take().filter(|_| is_sound && self.verifier.is_clean()) {
            let note = signer.sign(&self.whole, SignatureKind::Checkpoint).map_err(io::Error::other)?;
            self.write(&Item::Checkpoint(note));
        }
        self.write(&Item::End {});
        self.failure.map_or(Ok((self.out, self.verifier.finish())), Err)
    }

    fn write(&mut self, item: &Item) {
        self.verifier.take(item);
        if self.failure.is_none() {
            let written = serde_json::to_writer(&mut self.out, item).map_err(io::Error::from);
            self.failure = written.and_then(|()| self.out.write_all(b"\n")).err();
        }
    }

    fn write_left_out(&mut self) {
        let run = std::mem::replace(&mut self.left_out, Tree::after(self.whole.size()));
        run.subtrees().iter().for_each(|subtree| self.write(&Item::Skip(*subtree)));
    }

    fn leave_out(&mut self, subtree: Subtree) {
        self.whole.add(subtree);
        self.left_out.add(subtree);
        if self.stops.contains(&self.whole.size()) {
            self.write_left_out();
        }
    }
}

impl<W: Write> Sink for Exporter<W> {
    /// An erasure accounts for inputs that are gone, so every bundle has them all.
    fn needs_support(&self, StoredRow { row, .. }: &StoredRow) -> bool {
        let is_in_scope = self.period.contains(&row.id) && self.about.matches(row);
        is_in_scope || (*row.chain == *SYSTEM_CHAIN && row.erasure().is_some())
    }

    fn take(&mut self, item: &Item) {
        match item {
            Item::Bundle(_) | Item::End {} => {}
            Item::Skip(subtree) => self.leave_out(*subtree),
            Item::Head { chain, seq, hash } => {
                self.unsaid_heads.insert(Arc::clone(chain), ChainHead { seq: *seq, hash: *hash });
            }
            Item::Row(stored @ StoredRow { row, hash }) if !self.needs_support(stored) => {
                self.unsaid_heads.insert(Arc::clone(&row.chain), ChainHead { seq: row.seq, hash: *hash });
                self.leave_out(Subtree::leaf(hash));
            }
            Item::Row(StoredRow { row, hash }) => {
                self.write_left_out();
                if let Some((chain, ChainHead { seq, hash })) = self.unsaid_heads.remove_entry(&row.chain) {
                    self.write(&Item::Head { chain, seq, hash });
                }
                self.whole.add_row(hash);
                self.left_out = Tree::after(self.whole.size());
                self.write(item);
            }
            Item::Start(note) | Item::Checkpoint(note) => {
                self.write_left_out();
                self.signer.take_if(|_| Checkpoint::unverified(note) != Ok(Checkpoint::of(&self.whole)));
                self.write(item);
            }
            _ => self.write(item),
        }
    }
}
