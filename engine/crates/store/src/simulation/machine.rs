//! The simulated directory and its faults, behind the traits that the store calls.

use std::collections::BTreeMap;
use std::io;
use std::ops::Range;
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use fastrand::Rng;
use rustix::io::Errno;

use super::file::SimFile;
use crate::disk::{Disk, DiskFile, FileId, SharedFile, Stat};

pub(super) const PATH: &str = "/simulated";

type Inode = u64;
type Entries = BTreeMap<String, Inode>;

/// An atomic change of the directory: a creation, a removal or, with both, a rename.
struct EntryChange {
    remove: Option<String>,
    add: Option<(String, Inode)>,
}

impl EntryChange {
    fn apply(&self, entries: &mut Entries) {
        if let Some(name) = &self.remove {
            entries.remove(name);
        }
        entries.extend(self.add.clone());
    }
}

pub(super) struct Machine {
    random: Rng,
    files: BTreeMap<Inode, SimFile>,
    /// Each handle shares its file's token, so that a removed file lasts while it is open.
    tokens: BTreeMap<Inode, Arc<()>>,
    unreadable: Vec<(Inode, Range<u64>)>,
    /// Stands in for the modification time of the directory.
    entry_changes: i64,
    next_inode: Inode,
    entries: Entries,
    durable_entries: Entries,
    pending_entries: Vec<EntryChange>,
    /// The ID of the current process, which each kill increments. Handles of an earlier process
    /// fail.
    process: u64,
    locked: bool,
    pub(super) operations_left: Option<u32>,
    pub(super) error_rate: f64,
    pub(super) capacity: Option<u64>,
    pub(super) capacity_hidden: bool,
}

impl Machine {
    pub(super) fn install(&mut self, name: String, bytes: Vec<u8>) {
        let inode = self.allocate(SimFile::durable(bytes));
        self.entries.insert(name.clone(), inode);
        self.durable_entries.insert(name, inode);
    }

    pub(super) fn unlink(&mut self, name: &str) {
        self.change_entries(EntryChange {
            remove: Some(name.to_owned()),
            add: None,
        });
    }

    pub(super) fn set_unreadable(&mut self, name: &str, range: Range<u64>) {
        if let Ok(inode) = self.find(name) {
            self.unreadable.push((inode, range));
        }
    }

    pub(super) fn kill(&mut self) {
        self.process += 1;
        self.locked = false;
        self.operations_left = None;
    }

    pub(super) fn power_loss(&mut self) {
        self.kill();
        for change in self.pending_entries.drain(..) {
            if self.random.bool() {
                change.apply(&mut self.durable_entries);
            }
        }
        self.entries.clone_from(&self.durable_entries);
        self.files
            .values_mut()
            .for_each(|file| file.power_loss(&mut self.random));
    }

    pub(super) fn used_bytes(&self) -> u64 {
        self.entries
            .values()
            .map(|inode| self.files[inode].used_bytes())
            .sum()
    }

    pub(super) fn snapshot(&self) -> BTreeMap<String, Vec<u8>> {
        self.entries
            .iter()
            .map(|(name, inode)| (name.clone(), self.files[inode].bytes().to_vec()))
            .collect()
    }

    fn free_bytes(&self) -> u64 {
        self.capacity.map_or(u64::MAX, |capacity| {
            capacity.saturating_sub(self.used_bytes())
        })
    }

    fn allocate(&mut self, file: SimFile) -> Inode {
        self.next_inode += 1;
        self.files.insert(self.next_inode, file);
        self.next_inode
    }

    fn change_entries(&mut self, change: EntryChange) {
        change.apply(&mut self.entries);
        self.entry_changes += 1;
        self.pending_entries.push(change);
    }

    fn find(&self, name: &str) -> io::Result<Inode> {
        Ok(*self.entries.get(name).ok_or(Errno::NOENT)?)
    }

    fn file(&mut self, inode: Inode) -> io::Result<&mut SimFile> {
        Ok(self.files.get_mut(&inode).ok_or(Errno::STALE)?)
    }

    fn maybe_fail(&mut self) -> io::Result<()> {
        if self.random.f64() < self.error_rate {
            Err(Errno::IO.into())
        } else {
            Ok(())
        }
    }
}

#[derive(Clone)]
pub(super) struct SharedMachine(Arc<Mutex<Machine>>);

impl SharedMachine {
    pub(super) fn new(seed: u64) -> Self {
        Self(Arc::new(Mutex::new(Machine {
            random: Rng::with_seed(seed),
            files: BTreeMap::new(),
            tokens: BTreeMap::new(),
            unreadable: Vec::new(),
            entry_changes: 0,
            next_inode: 0,
            entries: Entries::new(),
            durable_entries: Entries::new(),
            pending_entries: Vec::new(),
            process: 0,
            locked: false,
            operations_left: None,
            error_rate: 0.0,
            capacity: None,
            capacity_hidden: false,
        })))
    }

    pub(super) fn get(&self) -> MutexGuard<'_, Machine> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn lock_directory(&self) -> Option<SimDirectory> {
        let mut machine = self.get();
        let was_locked = std::mem::replace(&mut machine.locked, true);
        (!was_locked).then(|| SimDirectory {
            process: Process {
                shared: self.clone(),
                id: machine.process,
            },
            holds_lock: true,
        })
    }

    pub(super) fn unlocked_directory(&self) -> SimDirectory {
        SimDirectory {
            process: Process {
                shared: self.clone(),
                id: self.get().process,
            },
            holds_lock: false,
        }
    }
}

#[derive(Clone)]
struct Process {
    shared: SharedMachine,
    id: u64,
}

impl Process {
    /// Counts one operation, unless the process is dead or halted.
    fn begin(&self) -> io::Result<MutexGuard<'_, Machine>> {
        let mut machine = self.shared.get();
        if machine.process != self.id || machine.operations_left == Some(0) {
            return Err(Errno::IO.into());
        }
        machine.operations_left = machine.operations_left.map(|left| left - 1);
        Ok(machine)
    }

    /// Begins a read-only check. It is not counted as an operation, because a crash inside it is
    /// the same as one before it.
    fn begin_check(&self) -> io::Result<MutexGuard<'_, Machine>> {
        let machine = self.shared.get();
        if machine.process != self.id {
            return Err(Errno::IO.into());
        }
        Ok(machine)
    }

    fn handle(&self, machine: &mut Machine, inode: Inode) -> SharedFile {
        let token = machine.tokens.entry(inode).or_default().clone();
        Arc::new(Handle {
            process: self.clone(),
            inode,
            _token: token,
        })
    }

    /// Begins an operation that may fail at random, and that has no effect if it does.
    fn begin_atomic(&self) -> io::Result<MutexGuard<'_, Machine>> {
        let mut machine = self.begin()?;
        machine.maybe_fail()?;
        Ok(machine)
    }
}

pub(super) struct SimDirectory {
    process: Process,
    holds_lock: bool,
}

impl Drop for SimDirectory {
    fn drop(&mut self) {
        let mut machine = self.process.shared.get();
        machine.locked &= !self.holds_lock || machine.process != self.process.id;
    }
}

impl Disk for SimDirectory {
    fn path(&self) -> &Path {
        Path::new(PATH)
    }

    fn file_id(&self) -> FileId {
        (0, 0)
    }

    fn stat(&self, name: &str) -> io::Result<Stat> {
        let mut machine = self.process.begin_check()?;
        let (inode, bytes) = if name.is_empty() {
            (0, 0)
        } else {
            let inode = machine.find(name)?;
            (inode, machine.file(inode)?.bytes().len() as u64)
        };
        Ok(Stat {
            file_id: (0, inode),
            bytes,
            modified: (machine.entry_changes, 0),
        })
    }

    fn relock(&self) -> io::Result<Option<Box<dyn Disk>>> {
        Ok(None)
    }

    fn peek_list(&self) -> io::Result<Vec<String>> {
        Ok(self
            .process
            .begin_check()?
            .entries
            .keys()
            .cloned()
            .collect())
    }

    fn list(&self) -> io::Result<Vec<String>> {
        Ok(self
            .process
            .begin_atomic()?
            .entries
            .keys()
            .cloned()
            .collect())
    }

    fn open(&self, name: &str) -> io::Result<SharedFile> {
        let mut machine = self.process.begin_atomic()?;
        let inode = machine.find(name)?;
        Ok(self.process.handle(&mut machine, inode))
    }

    fn create(&self, name: &str) -> io::Result<SharedFile> {
        let mut machine = self.process.begin_atomic()?;
        if let Ok(inode) = machine.find(name) {
            machine.file(inode)?.truncate(0);
            return Ok(self.process.handle(&mut machine, inode));
        }
        let inode = machine.allocate(SimFile::default());
        machine.change_entries(EntryChange {
            remove: None,
            add: Some((name.to_owned(), inode)),
        });
        Ok(self.process.handle(&mut machine, inode))
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        let mut machine = self.process.begin_atomic()?;
        let inode = machine.find(from)?;
        machine.change_entries(EntryChange {
            remove: Some(from.to_owned()),
            add: Some((to.to_owned(), inode)),
        });
        Ok(())
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        let mut machine = self.process.begin_atomic()?;
        machine.find(name)?;
        machine.unlink(name);
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        let machine = &mut *self.process.begin_atomic()?;
        machine.pending_entries.clear();
        machine.durable_entries.clone_from(&machine.entries);
        machine
            .tokens
            .retain(|_, token| Arc::strong_count(token) > 1);
        machine.files.retain(|inode, _| {
            machine.tokens.contains_key(inode)
                || machine.entries.values().any(|linked| linked == inode)
        });
        Ok(())
    }

    fn free_bytes(&self) -> u64 {
        let machine = self.process.shared.get();
        if machine.capacity_hidden {
            u64::MAX
        } else {
            machine.free_bytes()
        }
    }

    fn random(&self) -> u64 {
        self.process.shared.get().random.u64(..)
    }
}

struct Handle {
    process: Process,
    inode: Inode,
    _token: Arc<()>,
}

impl DiskFile for Handle {
    fn file_id(&self) -> FileId {
        (0, self.inode)
    }

    fn peek(&self, head: &mut [u8]) -> io::Result<u64> {
        let mut machine = self.process.begin_check()?;
        let bytes = machine.file(self.inode)?.bytes();
        head.copy_from_slice(
            bytes
                .get(..head.len())
                .ok_or(io::ErrorKind::UnexpectedEof)?,
        );
        Ok(bytes.len() as u64)
    }

    fn len(&self) -> io::Result<u64> {
        Ok(self.process.begin_atomic()?.file(self.inode)?.bytes().len() as u64)
    }

    fn read(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let mut machine = self.process.begin_atomic()?;
        let end = offset + buffer.len() as u64;
        let mut unreadable = machine.unreadable.iter();
        if unreadable
            .any(|(inode, bad)| *inode == self.inode && bad.start < end && offset < bad.end)
        {
            return Err(Errno::IO.into());
        }
        let range = offset as usize..offset as usize + buffer.len();
        buffer.copy_from_slice(
            machine
                .file(self.inode)?
                .bytes()
                .get(range)
                .ok_or(io::ErrorKind::UnexpectedEof)?,
        );
        Ok(())
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let mut machine = self.process.begin()?;
        let len = machine.file(self.inode)?.bytes().len() as u64;
        let fits = len
            .saturating_add(machine.free_bytes())
            .saturating_sub(offset)
            .min(bytes.len() as u64) as usize;
        let (done, outcome) = match machine.maybe_fail() {
            // The kernel copies into a page wholly or not at all, so a short write ends on a boundary.
            Err(error) => {
                let end = offset as usize + machine.random.usize(..=fits);
                (
                    (end - end % super::file::SECTOR_BYTES).saturating_sub(offset as usize),
                    Err(error),
                )
            }
            Ok(()) if fits < bytes.len() => (fits, Err(Errno::NOSPC.into())),
            Ok(()) => (fits, Ok(())),
        };
        if done > 0 {
            machine
                .file(self.inode)?
                .write(offset as usize, &bytes[..done]);
        }
        outcome
    }

    fn truncate(&self, len: u64) -> io::Result<()> {
        self.process
            .begin_atomic()?
            .file(self.inode)?
            .truncate(len as usize);
        Ok(())
    }

    fn punch(&self, offset: u64, len: u64) -> io::Result<()> {
        self.process
            .begin_atomic()?
            .file(self.inode)?
            .punch(offset as usize..(offset + len) as usize);
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        let mut machine = self.process.begin()?;
        let outcome = machine.maybe_fail();
        let mut random = machine.random.fork();
        match (&outcome, machine.file(self.inode)?) {
            (Ok(()), file) => file.sync(),
            (Err(_), file) => file.sync_partly(&mut random),
        }
        outcome
    }
}
