use std::hash::{BuildHasher, RandomState};

use hashbrown::hash_table::{Entry, HashTable};

use crate::{Revocation, RevocationReason, Timestamp};

/// The revoked serials of one CRL: constant-time lookup, in less memory than their DER.
///
/// An entry's DER takes at least 19 bytes beside the serial. Here it takes 7 in `packed`, and at
/// most 11.5 in `index`.
#[derive(Default)]
pub(super) struct Entries {
    /// For each entry: the serial's length, the serial, five bytes of time, and the reason.
    packed: Vec<u8>,
    index: HashTable<u32>,
    count: usize,
    hasher: RandomState,
}

/// Enough for any time until the year 9999.
const TIME_BYTES: usize = 5;
/// What follows an entry's serial: its time and its reason.
const TAIL: usize = TIME_BYTES + 1;
/// The entries in one step of the work: some tens of microseconds.
pub(super) const STEP: usize = 128;

impl Entries {
    /// Adds an entry, which can be looked up once [`Self::build_index`] has run.
    pub(super) fn push(&mut self, serial: &[u8], revocation: Revocation) -> der::Result<()> {
        self.packed
            .push(u8::try_from(serial.len()).map_err(|_| der::Tag::Integer.length_error())?);
        self.packed.extend_from_slice(serial);
        self.packed
            .extend_from_slice(&revocation.time.unix().to_le_bytes()[..TIME_BYTES]);
        self.packed.push(revocation.reason.0);
        self.count += 1;
        Ok(())
    }

    pub(super) fn build_index(&mut self, between: &mut dyn FnMut()) {
        self.packed.shrink_to_fit();
        let Self {
            packed,
            hasher,
            index,
            count,
        } = self;
        let (packed, hasher) = (&*packed, &*hasher);
        let hash_at = |&offset: &u32| hasher.hash_one(read(packed, offset).0);
        *index = HashTable::with_capacity(*count);
        let (mut rest, mut batch) = (offsets(packed).peekable(), Vec::with_capacity(STEP));
        while rest.peek().is_some() {
            between();
            // Hashing ahead lets the cache misses of a large table overlap.
            batch.extend(
                rest.by_ref()
                    .take(STEP)
                    .map(|offset| (offset, hash_at(&offset))),
            );
            for (offset, hash) in batch.drain(..) {
                let is_same = |&other: &u32| read(packed, other).0 == read(packed, offset).0;
                match index.entry(hash, is_same, hash_at) {
                    Entry::Vacant(slot) => drop(slot.insert(offset)),
                    // Of two entries for one serial, a final one wins over a hold.
                    Entry::Occupied(mut slot) if read(packed, offset).1.is_final() => {
                        *slot.get_mut() = offset;
                    }
                    Entry::Occupied(_) => {}
                }
            }
        }
    }

    pub(super) fn get(&self, serial: &[u8]) -> Option<Revocation> {
        let is_same = |&offset: &u32| read(&self.packed, offset).0 == serial;
        let offset = self.index.find(self.hasher.hash_one(serial), is_same)?;
        Some(read(&self.packed, *offset).1)
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (&[u8], Revocation)> {
        offsets(&self.packed).map(|offset| read(&self.packed, offset))
    }

    pub(super) fn len(&self) -> usize {
        self.count
    }
}

/// Offsets fit 32 bits, since `der` reads nothing over 256 MiB.
fn offsets(packed: &[u8]) -> impl Iterator<Item = u32> {
    let mut next = 0;
    std::iter::from_fn(move || {
        let offset = next;
        next += 1 + usize::from(*packed.get(offset)?) + TAIL;
        u32::try_from(offset).ok()
    })
}

fn read(packed: &[u8], offset: u32) -> (&[u8], Revocation) {
    let entry = &packed[offset as usize..];
    let (serial, tail) = entry[1..].split_at(usize::from(entry[0]));
    let mut time = [0; 8];
    time[..TIME_BYTES].copy_from_slice(&tail[..TIME_BYTES]);
    let time = Timestamp::from_unix(i64::from_le_bytes(time));
    (
        serial,
        Revocation {
            time,
            reason: RevocationReason(tail[TIME_BYTES]),
        },
    )
}
