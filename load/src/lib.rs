//! The load engine: it sends cleared requests on a schedule, checks every reply, and counts. It gives no verdict.
//!
//! A worker is the protocol logic for some connections, and does no I/O of its own: a link moves its bytes and tells
//! it the time, which it counts in nanoseconds. So the same code runs on sockets, on a serial port and in simulated time.

mod failure;
mod hang_ups;
mod lane;
mod outages;
mod pace;
mod replies;
mod request;
mod schedule;
mod tally;
#[cfg(test)]
mod tests;
mod worker;

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Barrier, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use mbspec_link::{Link, LinkError, Mode};
use mbspec_reports::load::Nanoseconds;
use mbspec_wire::Framing;
use mbspec_wire::line::Line;

pub use self::failure::Failure;
pub use self::outages::Outage;
pub use self::request::{Baseline, Request, interleave};
pub use self::schedule::Schedule;
pub use self::tally::{Evidence, Share, Slice, Tally};
use self::worker::Worker;

/// For a server with one connection to free the last before it gets the next.
pub const HANDOVER: Duration = Duration::from_millis(50);

pub fn nanos(time: Duration) -> u64 {
    time.as_nanos().try_into().unwrap_or(u64::MAX)
}

#[derive(Debug, Clone)]
pub struct Job {
    pub framing: Framing,
    pub line: Line,
    pub requests: Vec<Request>,
    /// Indices into `requests`, which are sent in this order again and again.
    pub order: Vec<u16>,
    pub schedule: Schedule,
    pub connections: usize,
    pub pipeline: usize,
    pub reconnect_every: Option<u64>,
    pub timeout: u64,
    /// The quiet that brings a serial device back in step.
    pub recovery: u64,
    /// How long a serial reply may pause.
    pub silence: u64,
    pub after_connect: u64,
    /// The quiet before each request.
    pub rest: u64,
    /// The serial adapter hears itself.
    pub echoes: bool,
    /// Serial bytes take their time, as they do not on a pty.
    pub has_wire: bool,
}

/// Why a load could not go on, through no fault of the device.
#[derive(Debug)]
pub enum Abort {
    Link(LinkError),
    OtherMaster,
}

/// The state of a load that is under way.
#[derive(Debug, Clone, Copy)]
pub struct Glance {
    pub elapsed: Duration,
    pub planned: Duration,
    pub ok: u64,
    pub errors: u64,
    /// These three are of the time since the last glance.
    pub rate: f64,
    pub p50: Duration,
    pub p99: Duration,
}

/// What the workers tell whoever watches them.
#[derive(Debug)]
struct Board {
    ok: u64,
    errors: u64,
    recent: Nanoseconds,
}

/// What the workers of one load share.
struct Crew<'a> {
    size: usize,
    start: Barrier,
    interrupted: &'a AtomicBool,
    board: Mutex<Board>,
}

impl<'a> Crew<'a> {
    fn new(size: usize, interrupted: &'a AtomicBool) -> Self {
        let board = Mutex::new(Board { ok: 0, errors: 0, recent: tally::coarse_histogram() });
        Self { size, start: Barrier::new(size), interrupted, board }
    }

    fn board(&self) -> MutexGuard<'_, Board> {
        self.board.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn is_interrupted(&self) -> bool {
        self.interrupted.load(Ordering::Relaxed)
    }
}

impl Job {
    /// Half of the cores at most, since the server may be on this machine, and only where one thread would not do.
    fn threads(&self) -> usize {
        const CONNECTIONS_EACH: usize = 4;
        const RATE_EACH: f64 = 50_000.0;
        let cores = thread::available_parallelism().map_or(1, usize::from);
        let needed = self.schedule.peak_rate().map_or(usize::MAX, |rate| (rate / RATE_EACH).ceil() as usize);
        needed.min(cores / 2).min(self.connections / CONNECTIONS_EACH).max(1)
    }

    /// Runs the load on a link that has no connection open, and leaves it so.
    pub fn run(&self, link: &mut dyn Link, interrupted: &AtomicBool, watch: &dyn Fn(&Glance)) -> Tally {
        // Simulated time passes too fast to be watched.
        if link.simulator().is_some() {
            return self.work(&Crew::new(1, interrupted), 0, link);
        }
        self.run_threads(self.threads(), link, interrupted, watch)
    }

    fn work(&self, crew: &Crew<'_>, index: usize, link: &mut dyn Link) -> Tally {
        link.set_mode(Mode::Load);
        let tally = Worker::new(self, crew, index, link).run();
        link.set_mode(Mode::Lockstep);
        tally
    }

    /// The first thread drives `link`, and each further one a sibling of it. This one only watches, so a terminal that
    /// blocks delays no request.
    fn run_threads(
        &self,
        most: usize,
        link: &mut dyn Link,
        interrupted: &AtomicBool,
        watch: &dyn Fn(&Glance),
    ) -> Tally {
        let mut siblings: Vec<_> = (1..most).map_while(|_| link.sibling()).collect();
        let crew = &Crew::new(1 + siblings.len(), interrupted);
        let (at_work, all_done) = std::sync::mpsc::channel::<()>();
        thread::scope(|scope| {
            let links = siblings.iter_mut().map(|sibling| sibling.as_mut() as &mut dyn Link);
            let workers: Vec<_> = (std::iter::once(link as &mut dyn Link).chain(links).enumerate())
                .map(|(index, link)| {
                    let at_work = at_work.clone();
                    scope.spawn(move || {
                        let _at_work = at_work;
                        self.work(crew, index, link)
                    })
                })
                .collect();
            drop(at_work);
            let (began, mut last) = (Instant::now(), (Duration::ZERO, 0));
            while all_done.recv_timeout(GLANCE_EVERY) == Err(std::sync::mpsc::RecvTimeoutError::Timeout) {
                let glance = self.glance(&mut crew.board(), began.elapsed(), last);
                last = (glance.elapsed, glance.ok);
                watch(&glance);
            }
            let joined =
                workers.into_iter().map(|worker| worker.join().unwrap_or_else(|why| std::panic::resume_unwind(why)));
            joined.reduce(Tally::join).unwrap_or_else(|| Tally::new(self))
        })
    }

    fn lanes_of(&self, worker: usize, workers: usize) -> usize {
        (self.connections + workers - 1 - worker) / workers
    }

    fn glance(&self, board: &mut Board, elapsed: Duration, (then, ok_then): (Duration, u64)) -> Glance {
        let [p50, p99] = [0.5, 0.99].map(|quantile| Duration::from_nanos(board.recent.value_at_quantile(quantile)));
        board.recent.reset();
        let (rate, planned) = ((board.ok - ok_then) as f64 / (elapsed - then).as_secs_f64(), self.schedule.end);
        Glance { elapsed, planned: Duration::from_nanos(planned), ok: board.ok, errors: board.errors, rate, p50, p99 }
    }
}

const GLANCE_EVERY: Duration = Duration::from_secs(1);
