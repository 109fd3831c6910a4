//! The edits of the lived-in workload: years of sessions on a ProseMirror document, and then two people typing in it.

use anyhow::{Context, Result};
use loro::{ExportMode, LoroDoc, LoroList, LoroMap, LoroText, PeerID, VersionVector};

/// Each is one update, under a peer ID of its own in the oldest document.
pub const SESSIONS: usize = 3000;
const PARAGRAPHS: usize = 200;
const PROSE: &str = "Each team keeps one page that everybody edits, and nobody ever starts it again from nothing. ";
/// How many keystrokes each typist makes before both move on to the next paragraph.
const KEYSTROKES_IN_A_PARAGRAPH: usize = 100;

/// A document's past.
pub struct History {
    pub updates: Vec<Vec<u8>>,
    pub doc: LoroDoc,
}

/// One typist's update.
#[derive(Clone)]
pub struct Keystroke {
    pub update: Vec<u8>,
    /// How many of the other typist's keystrokes it builds on.
    pub seen: usize,
}

/// What two typists do after the last session. It fits a history with any number of peers.
pub struct Typing {
    pub typists: [Vec<Keystroke>; 2],
    /// The history, without the typing.
    pub before: LoroDoc,
}

/// Spread over all 64 bits, as random ones are.
fn peer(number: usize) -> PeerID {
    (number as u64 + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15)
}

fn edit(doc: &LoroDoc, change: impl FnOnce() -> Result<()>) -> Result<Vec<u8>> {
    let before: VersionVector = doc.oplog_vv();
    change()?;
    Ok(doc.export(ExportMode::updates(&before))?)
}

/// Makes `map` a node as `loro-prosemirror` does, and returns its children.
fn fill_node(map: &LoroMap, name: &str) -> Result<LoroList> {
    map.insert("nodeName", name)?;
    map.insert_container("attributes", LoroMap::new())?;
    Ok(map.insert_container("children", LoroList::new())?)
}

fn children(node: &LoroMap) -> Option<LoroList> {
    node.get("children")?.into_container().ok()?.into_list().ok()
}

fn add_paragraph(doc: &LoroDoc) -> Result<()> {
    let blocks = children(&doc.get_map("doc")).context("the document has no blocks")?;
    let texts = fill_node(&blocks.push_container(LoroMap::new())?, "paragraph")?;
    Ok(texts.push_container(LoroText::new())?.insert(0, "Notes: ")?)
}

fn paragraph(doc: &LoroDoc, number: usize) -> Result<LoroText> {
    let find = || {
        let node = children(&doc.get_map("doc"))?.get(number % PARAGRAPHS)?.into_container().ok()?.into_map().ok()?;
        children(&node)?.get(0)?.into_container().ok()?.into_text().ok()
    };
    find().context("the document lacks a paragraph")
}

fn prose(from: usize, length: usize) -> String {
    PROSE.chars().cycle().skip(from % PROSE.len()).take(length).collect()
}

/// The same ops at every age. The first and the last session have the same peer ID too, so the same typing can follow.
pub fn history(peers: usize) -> Result<History> {
    let doc = LoroDoc::new();
    let mut updates = Vec::new();
    for session in 0..SESSIONS {
        let is_last = session == SESSIONS - 1;
        doc.set_peer_id(peer(if is_last { session } else { session * (peers - 1) / (SESSIONS - 1) }))?;
        updates.push(edit(&doc, || {
            if session == 0 {
                fill_node(&doc.get_map("doc"), "doc")?;
                return (0..PARAGRAPHS).try_for_each(|_| add_paragraph(&doc));
            }
            let text = paragraph(&doc, session * 7)?;
            let at = session * 31 % text.len_unicode();
            text.insert(at, &prose(session * 13, 36))?;
            text.delete(at + 10, 3)?;
            if session % 4 == 0 {
                text.mark(at..at + 6, if session % 8 == 0 { "bold" } else { "italic" }, true)?;
            }
            Ok(())
        })?);
    }
    Ok(History { updates, doc })
}

/// Both type in the same paragraph, at the same moments, so each keystroke is concurrent with one of the other's. Now
/// and then the network stalls for three keystrokes.
pub fn typing(keystrokes_each: usize) -> Result<Typing> {
    // With more peers, Loro would be as slow here as the gateway once was.
    let before = history(2)?.doc;
    let mut typists = [Typist::new(&before, 0)?, Typist::new(&before, 1)?];
    for number in 0..keystrokes_each {
        let seen = if number % 20 < 17 { number } else { number - number % 20 + 16 };
        let [first, second] = &mut typists;
        first.catch_up(&second.keystrokes, seen)?;
        second.catch_up(&first.keystrokes, seen)?;
        typists.iter_mut().try_for_each(|typist| typist.press(number))?;
    }
    Ok(Typing { typists: typists.map(|typist| typist.keystrokes), before })
}

/// The first typist writes at the start of a paragraph, and the second at its end.
struct Typist {
    doc: LoroDoc,
    is_at_start: bool,
    /// How many of its characters this paragraph has. It deletes no others, because their IDs differ with the age.
    typed: usize,
    seen: usize,
    keystrokes: Vec<Keystroke>,
}

impl Typist {
    fn new(before: &LoroDoc, number: usize) -> Result<Self> {
        let doc = before.fork();
        doc.set_peer_id(peer(SESSIONS + number))?;
        Ok(Self { doc, is_at_start: number == 0, typed: 0, seen: 0, keystrokes: Vec::new() })
    }

    fn catch_up(&mut self, others: &[Keystroke], seen: usize) -> Result<()> {
        for keystroke in others.iter().take(seen).skip(self.seen) {
            self.doc.import(&keystroke.update)?;
        }
        self.seen = seen;
        Ok(())
    }

    /// Of a hundred keys, one is Enter, two make a word bold, and ten are Backspace.
    fn press(&mut self, number: usize) -> Result<()> {
        let text = paragraph(&self.doc, number / KEYSTROKES_IN_A_PARAGRAPH)?;
        let key = number % KEYSTROKES_IN_A_PARAGRAPH;
        if key == 0 {
            self.typed = 0;
        }
        let cursor = if self.is_at_start { self.typed } else { text.len_unicode() };
        let update = edit(&self.doc, || {
            match key {
                99 => add_paragraph(&self.doc)?,
                33 | 66 => text.mark(cursor - 5..cursor - 1, "bold", true)?,
                _ if key % 10 == 8 => {
                    text.delete(cursor - 1, 1)?;
                    self.typed -= 1;
                }
                _ => {
                    text.insert(cursor, &prose(number, 1))?;
                    self.typed += 1;
                }
            }
            Ok(())
        })?;
        self.keystrokes.push(Keystroke { update, seen: self.seen });
        Ok(())
    }
}
