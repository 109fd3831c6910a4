//! The update that one keystroke makes, read and written without Loro.

use loro::{ContainerID, ContainerType, Counter, ID, IdSpan, PeerID};

use super::envelope::{self, Body};
use crate::import::batch::HEADER_BYTES;

const MAX_BYTES: usize = 512;
/// Loro's numbers for two kinds of op, and for a kind of container.
const INSERT: u8 = 5;
const DELETE: u8 = 9;
pub(super) const TEXT: u8 = 2;
/// In a field that can be negative.
const MINUS_ONE: u32 = 1;
/// Positions, counters and times stay far below the point where a sum overflows.
const MAX_NUMBER: u64 = 1 << 30;

/// One change with one op on a text. It has no message, and depends on at most one op of another peer.
#[derive(Debug)]
pub(crate) struct Keystroke<'a> {
    pub id: ID,
    pub(super) lamport: u32,
    pub(super) follows_own: bool,
    pub(super) follows_other: Option<ID>,
    pub(super) timestamp: u64,
    pub(super) text: TextId<'a>,
    /// It counts the starts and ends of marks as well as characters.
    pub(super) position: u32,
    pub length: u32,
    pub op: TextOp<'a>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum TextId<'a> {
    Root(&'a str),
    /// By the op that created it.
    Child(ID),
}

#[derive(Debug, Clone, Copy)]
pub(crate) enum TextOp<'a> {
    Insert(&'a str),
    /// `first` is the ID of the first character. A Backspace after another one deletes its one character backwards.
    Delete {
        first: ID,
        is_backward: bool,
    },
}

impl<'a> TextId<'a> {
    pub fn of(text: &'a ContainerID) -> Self {
        match text {
            ContainerID::Root { name, .. } => Self::Root(name),
            ContainerID::Normal { peer, counter, .. } => Self::Child(ID::new(*peer, *counter)),
        }
    }

    pub fn is(self, container: &ContainerID) -> bool {
        match (self, container) {
            (Self::Root(own), ContainerID::Root { name, container_type: ContainerType::Text }) => own == name.as_str(),
            (Self::Child(own), ContainerID::Normal { peer, counter, container_type: ContainerType::Text }) => {
                own == ID::new(*peer, *counter)
            }
            _ => false,
        }
    }
}

impl<'a> Keystroke<'a> {
    /// The keystroke, and its encoding. `None` unless `batch` is exactly that encoding, so no byte is unchecked.
    pub fn in_batch(batch: &'a [Vec<u8>]) -> Option<(Self, Vec<u8>)> {
        let [blob] = batch else { return None };
        let keystroke = Self::in_block(blob.get(HEADER_BYTES..)?)?;
        let encoded = keystroke.encode(blob.len());
        (encoded == *blob).then_some((keystroke, encoded))
    }

    /// The encoding of both as one insert, if `next` goes on where this one ends and follows nothing else.
    pub(super) fn followed_by(&self, next: &Keystroke) -> Option<Vec<u8>> {
        let (TextOp::Insert(own), TextOp::Insert(more)) = (self.op, next.op) else { return None };
        let goes_on = next.id == self.id.inc(self.length as Counter)
            && (next.follows_own && next.follows_other.is_none())
            && (next.text, next.position, next.timestamp) == (self.text, self.position + self.length, self.timestamp);
        goes_on.then(|| {
            let text = [own, more].concat();
            Keystroke { length: self.length + next.length, op: TextOp::Insert(&text), ..*self }.encode(MAX_BYTES)
        })
    }

    pub fn span(&self) -> IdSpan {
        IdSpan::new(self.id.peer, self.id.counter, self.id.counter + self.length as Counter)
    }

    pub(super) fn dependencies(&self) -> impl Iterator<Item = ID> + Clone + use<> {
        self.follows_own.then(|| self.id.inc(-1)).into_iter().chain(self.follows_other)
    }

    /// It skips what is the same in every keystroke, and what follows from the rest.
    pub(super) fn in_block(bytes: &'a [u8]) -> Option<Self> {
        let mut block = Reader(bytes).sized().filter(|block| block.0.len() <= MAX_BYTES)?;
        let counter = block.number()? as Counter;
        let length = block.number()?;
        let lamport = block.number()?;
        let _lamport_length = block.number()?;
        let mut header = block.skip(1)?.sized()?;
        let timestamp = block.sized()?.skip(1)?.long_number()?;
        let mut container = block.sized()?;
        let mut names = block.sized()?;
        let mut ops = block.skip(1)?.sized()?;
        let mut deletion = block.sized()?;
        let mut values = block.sized()?;

        let peer_count = header.number()? as usize;
        let (peers, _) = header.take(peer_count.checked_mul(8)?)?.0.as_chunks::<8>();
        let peer = |index: u32| peers.get(index as usize).copied().map(PeerID::from_le_bytes);
        let own = peer(0)?;
        let follows_own = header.number()? == 0;
        let follows_other = match header.skip(if follows_own { 2 } else { 1 })?.number()? {
            0 => None,
            _ => Some(ID::new(peer(header.skip(1)?.number()?)?, header.skip(1)?.signed()? as Counter)),
        };

        let text = match container.skip(2)?.number()? {
            0 => TextId::Child(ID::new(peer(container.skip(1)?.number()?)?, container.signed()? as Counter)),
            _ => TextId::Root(str::from_utf8(names.sized()?.0).ok()?),
        };
        let position = ops.skip(7)?.signed()?;
        let op = if deletion.0.is_empty() {
            let inserted = str::from_utf8(values.sized()?.0).ok()?;
            (inserted.chars().count() == length as usize).then_some(TextOp::Insert(inserted))?
        } else {
            let first = ID::new(peer(deletion.skip(4)?.signed()?)?, deletion.skip(2)?.signed()? as Counter);
            TextOp::Delete { first, is_backward: length == 1 && deletion.skip(2)?.number()? == MINUS_ONE }
        };
        let is_sound = length > 0 && (counter > 0 || !follows_own) && follows_other.is_none_or(|dep| dep.peer != own);
        let id = ID::new(own, counter);
        is_sound.then_some(Self { id, lamport, follows_own, follows_other, timestamp, text, position, length, op })
    }

    /// `size` is how many bytes to expect.
    pub(super) fn encode(&self, size: usize) -> Vec<u8> {
        let deleted = if let TextOp::Delete { first, .. } = self.op { Some(first) } else { None };
        let child = if let TextId::Child(creator) = self.text { Some(creator) } else { None };
        let mut peers = PeerTable::default();
        [Some(self.id), deleted, child, self.follows_other].into_iter().flatten().for_each(|id| peers.add(id.peer));

        let mut blob = Writer(envelope::start(Body::Updates, size));
        blob.sized(|block| {
            block.numbers([self.id.counter as u32, self.length, self.lamport, self.length, 1]);
            block.sized(|header| self.write_header(header, &peers));
            block.sized(|times_and_messages| {
                times_and_messages.bytes(&[1]).number(self.timestamp).bytes(&[0, 1, 0]);
            });
            self.write_container(block, &peers);
            // No tree positions.
            block.bytes(&[0]);
            self.write_op(block, &peers);
        });
        envelope::seal(blob.0)
    }

    fn write_header(&self, header: &mut Writer, peers: &PeerTable) {
        header.number(peers.count as u64);
        for peer in peers.all() {
            header.bytes(&peer.to_le_bytes());
        }
        header.bytes(if self.follows_own { &[0, 1] } else { &[1] });
        match self.follows_other {
            Some(dep) => header.numbers([1, 1, 1, peers.index(dep.peer), 1, zigzag(dep.counter as u32), 0]),
            None => header.bytes(&[1, 0, 0, 0]),
        };
        // The Lamport times of further changes.
        header.bytes(&[0, 0]);
    }

    fn write_container(&self, block: &mut Writer, peers: &PeerTable) {
        match self.text {
            TextId::Root(name) => {
                block.bytes(&[6, 1, 4, 1, TEXT, 0, 0]);
                block.sized(|names| names.text(name));
            }
            TextId::Child(creator) => {
                block.sized(|container| {
                    container.bytes(&[1, 4, 0, TEXT]);
                    container.numbers([peers.index(creator.peer), zigzag(creator.counter as u32)]);
                });
                block.bytes(&[0]);
            }
        }
    }

    fn write_op(&self, block: &mut Writer, peers: &PeerTable) {
        let kind = if matches!(self.op, TextOp::Insert(_)) { INSERT } else { DELETE };
        block.row([0, zigzag(self.position), kind.into(), self.length]);
        match self.op {
            TextOp::Insert(inserted) => block.bytes(&[0]).sized(|values| values.text(inserted)),
            TextOp::Delete { first, is_backward } => {
                let length = if is_backward { MINUS_ONE } else { zigzag(self.length) };
                block.row([zigzag(peers.index(first.peer)), zigzag(first.counter as u32), length]);
                block.bytes(&[0]);
            }
        }
    }
}

/// For a number that is not negative, in a field that could hold one that is.
fn zigzag(number: u32) -> u32 {
    number * 2
}

/// The peers that a block names, in the order in which they first appear.
#[derive(Default)]
struct PeerTable {
    peers: [PeerID; 4],
    count: usize,
}

impl PeerTable {
    fn all(&self) -> impl Iterator<Item = PeerID> {
        self.peers.into_iter().take(self.count)
    }

    fn index(&self, peer: PeerID) -> u32 {
        self.all().take_while(|other| *other != peer).count() as u32
    }

    fn add(&mut self, peer: PeerID) {
        if self.index(peer) as usize == self.count
            && let Some(free) = self.peers.get_mut(self.count)
        {
            *free = peer;
            self.count += 1;
        }
    }
}

struct Reader<'a>(&'a [u8]);

impl Reader<'_> {
    fn take(&mut self, count: usize) -> Option<Self> {
        self.0.split_off(..count).map(Self)
    }

    fn skip(&mut self, count: usize) -> Option<&mut Self> {
        self.take(count)?;
        Some(self)
    }

    /// LEB128, of up to 56 bits.
    fn long_number(&mut self) -> Option<u64> {
        let mut number = 0;
        for shift in (0..56).step_by(7) {
            let byte = *self.0.split_off_first()?;
            number |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Some(number);
            }
        }
        None
    }

    fn number(&mut self) -> Option<u32> {
        self.long_number().filter(|number| *number < MAX_NUMBER).map(|number| number as u32)
    }

    /// A negative number reads as another, and so fails the comparison with its encoding.
    fn signed(&mut self) -> Option<u32> {
        self.number().map(|zigzag| zigzag / 2)
    }

    fn sized(&mut self) -> Option<Self> {
        let length = self.number()?;
        self.take(length as usize)
    }
}

struct Writer(Vec<u8>);

impl Writer {
    fn bytes(&mut self, bytes: &[u8]) -> &mut Self {
        self.0.extend_from_slice(bytes);
        self
    }

    fn number(&mut self, mut number: u64) -> &mut Self {
        while number >= 0x80 {
            self.0.push(number as u8 | 0x80);
            number >>= 7;
        }
        self.0.push(number as u8);
        self
    }

    fn numbers<const N: usize>(&mut self, numbers: [u32; N]) -> &mut Self {
        numbers.into_iter().fold(self, |writer, number| writer.number(number.into()))
    }

    fn text(&mut self, text: &str) {
        self.number(text.len() as u64).bytes(text.as_bytes());
    }

    /// What `write` adds, after its length.
    fn sized(&mut self, write: impl FnOnce(&mut Self)) {
        let place = self.0.len();
        self.0.push(0);
        write(self);
        let length = self.0.len() - place - 1;
        match self.0.get_mut(place) {
            Some(byte) if length < 0x80 => *byte = length as u8,
            _ => {
                let mut number = Self(Vec::new());
                number.number(length as u64);
                self.0.splice(place..=place, number.0);
            }
        }
    }

    /// A table of one row, with a column for each value.
    fn row<const N: usize>(&mut self, values: [u32; N]) {
        self.sized(|table| {
            table.numbers([1, N as u32]);
            for value in values {
                table.sized(|column| {
                    column.numbers([1, value]);
                });
            }
        });
    }
}
