use std::{
    io::{Read, Write},
    net::{Shutdown, TcpListener, TcpStream},
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::SeqCst},
    },
    thread,
};

/// A TCP relay whose connections can fall silent, as behind a firewall that has forgotten them.
pub struct Relay {
    pub address: String,
    /// A connection carries bytes while this is what it was when it was opened.
    generation: Arc<AtomicUsize>,
}

impl Relay {
    pub fn start(target: String) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap().to_string();
        let generation = Arc::new(AtomicUsize::new(0));
        let current = generation.clone();
        thread::spawn(move || {
            for near in listener.incoming().map(Result::unwrap) {
                let Ok(far) = TcpStream::connect(&target) else { continue };
                carry(&near, &far, current.clone());
                carry(&far, &near, current.clone());
            }
        });
        Self { address, generation }
    }

    /// The connections that are open swallow everything from now on. New ones work.
    pub fn silence(&self) {
        self.generation.fetch_add(1, SeqCst);
    }
}

fn carry(from: &TcpStream, to: &TcpStream, generation: Arc<AtomicUsize>) {
    let (mut from, mut to) = (from.try_clone().unwrap(), to.try_clone().unwrap());
    to.set_nodelay(true).unwrap();
    let own = generation.load(SeqCst);
    thread::spawn(move || {
        let mut buffer = [0; 16 << 10];
        while let Ok(length @ 1..) = from.read(&mut buffer) {
            if generation.load(SeqCst) == own {
                let _ = to.write_all(&buffer[..length]);
            }
        }
        if generation.load(SeqCst) == own {
            let _ = to.shutdown(Shutdown::Both);
        }
    });
}
