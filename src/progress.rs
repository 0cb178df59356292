//! Shows how far a long job has come, if standard error is a terminal.

use std::io::{self, IsTerminal};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};
use lisp_tree_input::Progress;

/// How often the bar is drawn. A job that ends sooner shows none.
const INTERVAL: Duration = Duration::from_millis(200);

/// A progress bar, which is wiped when it is dropped.
pub(crate) struct Bar {
    /// The thread that draws, and the channel whose closing ends it.
    drawer: Option<(JoinHandle<()>, mpsc::Sender<()>)>,
}

impl Bar {
    pub(crate) fn show(progress: &Progress) -> Self {
        if !io::stderr().is_terminal() {
            return Self { drawer: None };
        }
        let progress = progress.clone();
        let (running, ended) = mpsc::channel();
        let thread = thread::spawn(move || {
            let bar = ProgressBar::no_length();
            while ended.recv_timeout(INTERVAL) == Err(RecvTimeoutError::Timeout) {
                draw(&bar, &progress);
            }
            bar.finish_and_clear();
        });
        Self { drawer: Some((thread, running)) }
    }
}

impl Drop for Bar {
    fn drop(&mut self) {
        if let Some((thread, running)) = self.drawer.take() {
            drop(running);
            let _ = thread.join();
        }
    }
}

fn draw(bar: &ProgressBar, progress: &Progress) {
    let (stage, done) = progress.read();
    let template = match stage.total {
        _ if stage.counts.is_empty() => "{spinner}",
        Some(_) => "{bar:30} {human_pos} of {human_len} {msg}",
        None => "{spinner} {human_pos} {msg}",
    };
    bar.set_style(ProgressStyle::with_template(template).expect("a fixed template"));
    bar.set_length(stage.total.unwrap_or(done).max(done));
    bar.set_position(done);
    bar.set_message(stage.counts);
    bar.tick();
}
