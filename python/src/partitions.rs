//! Passes over partitions. They run on the caller's thread, where Ctrl-C stops them and Dask has its settings.

use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};

use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use robglm::binding::Partitions;
use robglm::{Error, ErrorKind, Input};

/// A message, and where its replies are to go.
type Request = (Vec<u8>, Sender<Vec<Vec<u8>>>);

/// The library's end.
struct Client {
    count: usize,
    requests: Sender<Request>,
}

impl Partitions for Client {
    fn count(&self) -> usize {
        self.count
    }

    fn ask(&self, message: Vec<u8>) -> robglm::Result<Vec<Vec<u8>>> {
        let (sender, replies) = mpsc::channel();
        let replies = self.requests.send((message, sender)).ok().and_then(|()| replies.recv().ok());
        replies.ok_or_else(|| Error::new(ErrorKind::Cancelled, "a pass over the partitions failed"))
    }
}

/// Python's end.
pub struct Server {
    requests: Receiver<Request>,
    ask: Py<PyAny>,
}

impl Server {
    /// Runs the pass that is waiting, if one is.
    pub fn serve(&self, py: Python<'_>) -> PyResult<()> {
        if let Ok((message, sender)) = self.requests.try_recv() {
            let replies: Vec<PyBackedBytes> = self.ask.call1(py, (message,))?.extract(py)?;
            drop(sender.send(replies.iter().map(|reply| reply.to_vec()).collect()));
        }
        Ok(())
    }
}

pub fn connected(count: usize, ask: Py<PyAny>) -> (Input, Server) {
    let (sender, requests) = mpsc::channel();
    (Input::Partitions(Arc::new(Client { count, requests: sender })), Server { requests, ask })
}
