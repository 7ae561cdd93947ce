//! Explores thread schedules of the real registry with shuttle.

/// A point at which shuttle may switch threads.
pub(crate) fn step() {
    shuttle::thread::sleep(std::time::Duration::ZERO);
}
