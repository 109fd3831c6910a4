//! What a batch would take in memory, worked out before Loro decodes it.
//!
//! Loro allocates for whatever a count announces, and expands runs and compressed blocks without a
//! bound. A failed allocation aborts the process, and so does a value too deep to drop.

use std::{
    io,
    ops::{Bound, RangeInclusive},
};

use loro::kv_store::mem_store::MemKvConfig;
use lz4_flex::frame::FrameDecoder;

use super::{batch::HEADER_BYTES, depth::MAX_VALUE_DEPTH, op_checks::MAX_NAME_BYTES, survey::may_be_snapshot};
use crate::error::RoomError;

/// A batch may weigh this much, and as much again for every 8 KiB of its size.
const LEAST_ALLOWANCE: u64 = 8 << 20;
const MOST_ALLOWANCE: u64 = 256 << 20;
/// Roughly the bytes that each of these takes, over the copies that an import makes.
const BYTE: u64 = 8;
const ITEM: u64 = 32;
const OP: u64 = 160;

enum Fault {
    Malformed,
    TooHeavy,
    TooDeep,
    LongName,
}

type Checked<T = ()> = Result<T, Fault>;

pub(crate) fn check(batch: &[Vec<u8>]) -> Result<(), RoomError> {
    let bytes: u64 = batch.iter().map(|blob| blob.len() as u64).sum();
    // The gateway's own batches, such as a large accepted fork, have no limit of size.
    let allowance = (LEAST_ALLOWANCE + 1024 * bytes).min(MOST_ALLOWANCE.max(3 * BYTE * bytes));
    let mut scale = MemoryBudget { left: allowance };
    batch.iter().try_for_each(|blob| scale.blob(blob)).map_err(|fault| match fault {
        Fault::Malformed => RoomError::invalid("it is not in Loro's current encoding"),
        Fault::TooHeavy => RoomError::invalid(format!("its {bytes} bytes expand to over {} MiB", allowance >> 20)),
        Fault::TooDeep => RoomError::invalid(format!("a value nests more than {MAX_VALUE_DEPTH} deep")),
        Fault::LongName => RoomError::invalid("a key or a container's name is longer than 8 KiB"),
    })
}

#[derive(Clone, Copy)]
struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    fn take(&mut self, count: u64) -> Checked<Self> {
        usize::try_from(count).ok().and_then(|count| self.0.split_off(..count)).map(Self).ok_or(Fault::Malformed)
    }

    fn fixed<const N: usize>(&mut self) -> Checked<[u8; N]> {
        self.take(N as u64)?.0.try_into().map_err(|_| Fault::Malformed)
    }

    fn byte(&mut self) -> Checked<u64> {
        Ok(u8::from_le_bytes(self.fixed()?).into())
    }

    fn word(&mut self) -> Checked<u64> {
        Ok(u32::from_le_bytes(self.fixed()?).into())
    }

    /// LEB128. What does not fit reads as the largest number.
    fn number(&mut self) -> Checked<u64> {
        let mut number = 0_u128;
        for shift in (0..128).step_by(7) {
            let byte = u128::from(self.byte()?);
            number |= (byte & 0x7f) << shift;
            if byte < 0x80 {
                return Ok(number.try_into().unwrap_or(u64::MAX));
            }
        }
        Err(Fault::Malformed)
    }

    fn skip_numbers(&mut self, count: u64) -> Checked {
        (0..count).try_for_each(|_| self.number().map(drop))
    }

    fn sized(&mut self) -> Checked<Self> {
        self.number().and_then(|length| self.take(length))
    }

    /// A table of one field, which has `N` columns.
    fn columns<const N: usize>(mut self) -> Checked<[Self; N]> {
        let mut columns = [Self(&[]); N];
        if !self.0.is_empty() {
            if (self.number()?, self.number()?) != (1, N as u64) {
                return Err(Fault::Malformed);
            }
            columns.iter_mut().try_for_each(|column| self.sized().map(|read| *column = read))?;
        }
        Ok(columns)
    }

    /// For a column of differences.
    fn check_sums(mut self, range: &RangeInclusive<i128>) -> Checked {
        let mut sum = 0_i128;
        self.runs(u64::MAX, Self::number, |zigzag, times| {
            let step = i128::from(zigzag.div_ceil(2)) * if zigzag % 2 == 1 { -1 } else { 1 };
            sum = sum.saturating_add(step.saturating_mul(times.into()));
            range.contains(&sum).then_some(()).ok_or(Fault::Malformed)
        })
    }

    /// Visits each value of a run-length column with how often it stands there, up to `limit` in all.
    fn runs(
        &mut self,
        mut limit: u64,
        value: fn(&mut Self) -> Checked<u64>,
        mut visit: impl FnMut(u64, u64) -> Checked,
    ) -> Checked {
        while limit > 0 && !self.0.is_empty() {
            let zigzag = self.number()?;
            let count = zigzag.div_ceil(2).min(limit);
            let is_literal = zigzag % 2 == 1;
            if count == 0 {
                return Err(Fault::Malformed);
            }
            let (values, times) = if is_literal { (count, 1) } else { (1, count) };
            (0..values).try_for_each(|_| visit(value(self)?, times))?;
            limit -= count;
        }
        Ok(())
    }
}

struct MemoryBudget {
    left: u64,
}

impl MemoryBudget {
    fn add(&mut self, count: u64, each: u64) -> Checked {
        self.left = self.left.checked_sub(count.saturating_mul(each)).ok_or(Fault::TooHeavy)?;
        Ok(())
    }

    fn blob(&mut self, blob: &[u8]) -> Checked {
        let mut body = Reader(blob.get(HEADER_BYTES..).ok_or(Fault::Malformed)?);
        if !may_be_snapshot(blob) {
            while !body.0.is_empty() {
                self.block(body.sized()?)?;
            }
            return Ok(());
        }
        // Only its history is ever decoded, since no document adopts a client's state.
        let history = body.word().and_then(|length| body.take(length))?;
        self.expansion(history)?;
        let mut table = MemKvConfig::new().build();
        table.import_all(history.0.to_vec().into()).map_err(|_| Fault::Malformed)?;
        let is_a_block = |key: &[u8]| key.len() == 12;
        let mut blocks = table.scan(Bound::Unbounded, Bound::Unbounded).filter(|(key, _)| is_a_block(key));
        blocks.try_for_each(|(_, block)| self.block(Reader(&block)))
    }

    /// Decompresses the pages of a snapshot's table into nothing.
    fn expansion(&mut self, table: Reader<'_>) -> Checked {
        let (pages, index_at) = table.0.split_last_chunk().ok_or(Fault::Malformed)?;
        let split = pages.split_at_checked(u32::from_le_bytes(*index_at) as usize);
        let (pages, mut index) = split.map(|(pages, index)| (pages, Reader(index))).ok_or(Fault::Malformed)?;
        let skip_key = |index: &mut Reader<'_>| {
            index.fixed().and_then(|length| index.take(u16::from_le_bytes(length).into())).map(drop)
        };
        let mut starts = Vec::new();
        for _ in 0..index.word()? {
            let start = index.word()? as usize;
            let flags = skip_key(&mut index).and_then(|()| index.byte())?;
            if flags & 0x80 == 0 {
                skip_key(&mut index)?;
            }
            starts.push((start, flags & 0x7f != 0));
        }
        let mut end = pages.len();
        for (start, is_compressed) in starts.into_iter().rev() {
            let page = pages.get(start..end).and_then(<[u8]>::split_last_chunk::<4>);
            let (page, _checksum) = page.ok_or(Fault::Malformed)?;
            if is_compressed {
                let mut expanded = io::Read::take(FrameDecoder::new(page), self.left / BYTE + 1);
                self.add(io::copy(&mut expanded, &mut io::sink()).map_err(|_| Fault::Malformed)?, BYTE)?;
            }
            end = start;
        }
        Ok(())
    }

    fn block(&mut self, mut block: Reader<'_>) -> Checked {
        self.add(block.0.len() as u64, BYTE)?;
        let changes = block.skip_numbers(4).and_then(|()| block.number())?;
        self.add(changes, OP)?;
        self.dependencies(block.sized()?, changes)?;
        let _messages = block.sized()?;
        let _containers = block.sized()?;
        let mut names = block.sized()?;
        let positions = block.sized()?;
        let ops = block.sized()?;
        let deletions = block.sized()?;
        let mut values = block.sized()?;

        let mut keys = Vec::new();
        while !names.0.is_empty() {
            self.add(1, ITEM)?;
            let length = names.sized()?.0.len();
            keys.push(if length <= MAX_NAME_BYTES { length as u64 } else { return Err(Fault::LongName) });
        }
        // Loro reports a bad column on standard error, in the middle of the log.
        let index = 0..=u32::MAX.into();
        let signed = i32::MIN.into()..=i32::MAX.into();
        for (mut column, range) in deletions.columns::<3>()?.into_iter().zip([&index, &signed, &signed]) {
            let whole = column;
            column.runs(u64::MAX, Reader::number, |_, times| self.add(times, BYTE))?;
            whole.check_sums(range)?;
        }
        // An op names its key and its position by number, and may get a copy of each.
        let op = OP + keys.iter().max().unwrap_or(&0) + self.positions(positions)?;
        let [containers, places, mut kinds, lengths] = ops.columns()?;
        containers.check_sums(&index)?;
        places.check_sums(&signed)?;
        { lengths }.runs(u64::MAX, Reader::number, |length, _| {
            u32::try_from(length).map(drop).map_err(|_| Fault::Malformed)
        })?;
        kinds.runs(u64::MAX, Reader::byte, |kind, times| {
            self.add(times, op)?;
            (0..times).try_for_each(|_| self.payload(kind, &mut values, &keys))
        })
    }

    fn dependencies(&mut self, mut header: Reader<'_>, changes: u64) -> Checked {
        header.number().and_then(|peers| header.take(peers.saturating_mul(8)))?;
        header.skip_numbers(changes.saturating_sub(1))?;
        let mut flags = 0_u64;
        while flags < changes {
            flags = flags.saturating_add(header.number()?);
        }
        header.runs(changes, Reader::number, |count, times| self.add(count.saturating_mul(times), ITEM))
    }

    /// Each shares a prefix with the one before. Returns a bound on the longest.
    fn positions(&mut self, table: Reader<'_>) -> Checked<u64> {
        let [mut prefixes, mut rests] = table.columns()?;
        let mut prefix = 0;
        let mut rest = 0;
        prefixes.runs(u64::MAX, Reader::number, |length, times| {
            prefix = length.max(prefix);
            self.add(times, length.saturating_add(ITEM))
        })?;
        for _ in 0..if rests.0.is_empty() { 0 } else { rests.number()? } {
            rest = rest.max(rests.sized()?.0.len() as u64);
        }
        Ok(prefix.min(MOST_ALLOWANCE) + rest)
    }

    /// What follows an op, by Loro's numbers for its kinds.
    fn payload(&mut self, kind: u64, from: &mut Reader<'_>, keys: &[u64]) -> Checked {
        match kind & 0x7f {
            0..=2 | 8 | 9 => Ok(()),
            3 | 7 | 10 => from.skip_numbers(1),
            4 => from.take(8).map(drop),
            11 => self.value(from, keys, MAX_VALUE_DEPTH + 1),
            12 => from.byte().and_then(|_| from.skip_numbers(2)).and_then(|()| self.value(from, keys, MAX_VALUE_DEPTH)),
            14 => from.skip_numbers(3),
            15 => from.skip_numbers(2).and_then(|()| self.value(from, keys, MAX_VALUE_DEPTH)),
            13 => {
                let is_a_root = from.skip_numbers(1).and_then(|()| from.byte())? != 0;
                from.skip_numbers(if is_a_root { 1 } else { 2 })
            }
            16 => {
                let is_a_root = from.skip_numbers(3).and_then(|()| from.byte())? != 0;
                from.skip_numbers(if is_a_root { 0 } else { 2 })
            }
            _ => from.sized().map(drop),
        }
    }

    fn value(&mut self, from: &mut Reader<'_>, keys: &[u64], levels: usize) -> Checked {
        match from.byte()? {
            0..=2 => Ok(()),
            3 => from.skip_numbers(1),
            4 => from.take(8).map(drop),
            5 | 6 => from.sized().map(drop),
            9 => from.take(1).and_then(|_| self.add(1, OP)),
            kind @ (7 | 8) => {
                let levels = levels.checked_sub(1).ok_or(Fault::TooDeep)?;
                let items = from.number()?;
                self.add(items.saturating_add(1), ITEM)?;
                (0..items).try_for_each(|_| {
                    if kind == 8 {
                        let key = usize::try_from(from.number()?).ok().and_then(|at| keys.get(at));
                        self.add(1, ITEM + key.ok_or(Fault::Malformed)?)?;
                    }
                    self.value(from, keys, levels)
                })
            }
            _ => Err(Fault::Malformed),
        }
    }
}
