//! The end of what a child has printed.

use std::collections::VecDeque;
use std::io::{PipeReader, Read};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, mpsc};
use std::time::Duration;

const MOST_BYTES: usize = 64 * 1024;
const MOST_LINE_CHARACTERS: usize = 200;

#[derive(Default)]
pub(super) struct Log {
    bytes: Arc<Mutex<VecDeque<u8>>>,
    /// Those of the process that was started last.
    latest: Arc<Mutex<VecDeque<u8>>>,
    /// It disconnects when the present pipe has been read to its end.
    reader: Mutex<Option<mpsc::Receiver<()>>>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Log {
    pub fn follow(&self, mut pipe: PipeReader) {
        lock(&self.latest).clear();
        let latest = Arc::clone(&self.latest);
        let (bytes, (is_reading, reader)) = (Arc::clone(&self.bytes), mpsc::channel());
        *lock(&self.reader) = Some(reader);
        std::thread::spawn(move || {
            let (mut buffer, _is_reading) = ([0; 4096], is_reading);
            while let Ok(count @ 1..) = pipe.read(&mut buffer) {
                for mut bytes in [lock(&bytes), lock(&latest)] {
                    bytes.extend(&buffer[..count]);
                    let surplus = bytes.len().saturating_sub(MOST_BYTES);
                    bytes.drain(..surplus);
                }
            }
        });
    }

    /// Waits for the rest of a child that has ended. A grandchild can keep the pipe open, so not for long.
    pub fn settle(&self) {
        if let Some(reader) = lock(&self.reader).take() {
            _ = reader.recv_timeout(Duration::from_millis(300));
        }
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(lock(&self.bytes).make_contiguous()).into_owned()
    }

    pub fn last_lines(&self, count: usize) -> Vec<String> {
        let text = String::from_utf8_lossy(lock(&self.latest).make_contiguous()).into_owned();
        // QEMU remarks on the network that we have denied it, and on the board's idle timers.
        let is_noise =
            |line: &str| line.is_empty() || line.ends_with("has no peer") || line.starts_with("Timer with period zero");
        let lines: Vec<_> = text.lines().filter(|line| !is_noise(line.trim())).collect();
        let clip = |line: &&str| line.chars().take(MOST_LINE_CHARACTERS).collect();
        lines[lines.len().saturating_sub(count)..].iter().map(clip).collect()
    }
}
