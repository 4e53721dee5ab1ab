//! A progress bar, on a terminal, once a run has lasted a second.

use std::io::IsTerminal;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};

static EXPECTED: AtomicUsize = AtomicUsize::new(0);
static DONE: AtomicUsize = AtomicUsize::new(0);

pub fn expect(steps: usize) {
    EXPECTED.fetch_add(steps, Ordering::Relaxed);
}

pub fn advance() {
    DONE.fetch_add(1, Ordering::Relaxed);
}

/// Runs `work`, which must print nothing. The bar is gone when this returns.
pub fn during<T>(work: impl FnOnce() -> T) -> T {
    if !std::io::stderr().is_terminal() {
        return work();
    }
    let (running, finished) = mpsc::channel::<()>();
    std::thread::scope(|scope| {
        scope.spawn(move || {
            let outlasts = |time: Duration| finished.recv_timeout(time) == Err(RecvTimeoutError::Timeout);
            if !outlasts(Duration::from_secs(1)) {
                return;
            }
            let style = ProgressStyle::with_template("{spinner} checking [{bar:30}] {pos}/{len}")
                .unwrap_or_else(|_| ProgressStyle::default_bar());
            let bar = ProgressBar::new(0).with_style(style.progress_chars("=> "));
            loop {
                bar.update(|state| {
                    state.set_len(EXPECTED.load(Ordering::Relaxed) as u64);
                    state.set_pos(DONE.load(Ordering::Relaxed) as u64);
                });
                if !outlasts(Duration::from_millis(100)) {
                    return bar.finish_and_clear();
                }
            }
        });
        let _running = running;
        work()
    })
}
