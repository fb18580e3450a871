use std::{
    io::{Read, Write},
    net::{Shutdown, TcpListener, TcpStream},
    sync::{
        Arc, Mutex, Weak,
        atomic::{AtomicBool, Ordering::SeqCst},
    },
    thread,
    time::Duration,
};

use crate::retry_interrupted;

/// A TCP relay whose connections can be cut, or fall silent as behind a firewall that has
/// forgotten them.
pub struct Relay {
    pub address: String,
    route: Arc<Mutex<Route>>,
}

struct Route {
    target: String,
    links: Vec<Weak<Link>>,
}

struct Link {
    ends: [TcpStream; 2],
    is_silent: AtomicBool,
}

impl Relay {
    pub fn start(target: String) -> Self {
        Self::with_latency(target, Duration::ZERO)
    }

    /// Starts a relay that delays the data in each direction by `latency`.
    pub fn with_latency(target: String, latency: Duration) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap().to_string();
        let route = Arc::new(Mutex::new(Route { target, links: Vec::new() }));
        let relay = Self { address, route: route.clone() };
        thread::spawn(move || {
            for near in listener.incoming().map(Result::unwrap) {
                let target = route.lock().unwrap().target.clone();
                let Ok(far) = TcpStream::connect(target) else { continue };
                let link = Arc::new(Link { ends: [near, far], is_silent: false.into() });
                let links = &mut route.lock().unwrap().links;
                links.retain(|link| link.strong_count() > 0);
                links.push(Arc::downgrade(&link));
                for from in 0..2 {
                    let link = link.clone();
                    thread::spawn(move || link.carry(from, latency));
                }
            }
        });
        relay
    }

    pub fn target(&self) -> String {
        self.route.lock().unwrap().target.clone()
    }

    /// Sends new connections to another target. Open connections keep theirs.
    pub fn redirect(&self, target: String) {
        self.route.lock().unwrap().target = target;
    }

    /// The connections that are open swallow everything from now on. New ones work.
    pub fn silence(&self) {
        self.open_links().iter().for_each(|link| link.is_silent.store(true, SeqCst));
    }

    /// Closes the connections that are open and not silent.
    pub fn cut(&self) {
        self.open_links().iter().for_each(|link| link.close());
    }

    fn open_links(&self) -> Vec<Arc<Link>> {
        self.route.lock().unwrap().links.iter().filter_map(Weak::upgrade).collect()
    }
}

impl Link {
    fn carry(&self, from: usize, latency: Duration) {
        let mut source = &self.ends[from];
        let mut sink = &self.ends[1 - from];
        let _ = sink.set_nodelay(true);
        let mut buffer = [0; 16 << 10];
        while let Ok(length @ 1..) = retry_interrupted(|| source.read(&mut buffer)) {
            thread::sleep(latency);
            if !self.is_silent.load(SeqCst) {
                let _ = sink.write_all(&buffer[..length]);
            }
        }
        self.close();
    }

    fn close(&self) {
        if !self.is_silent.load(SeqCst) {
            for end in &self.ends {
                let _ = end.shutdown(Shutdown::Both);
            }
        }
    }
}
