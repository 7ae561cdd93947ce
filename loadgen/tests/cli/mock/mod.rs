//! Serves a [`Registrar`] on loopback over UDP, TCP and TLS.

mod registrar;

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard};
use std::thread;
use std::time::Duration;

pub(crate) use registrar::{Quirk, Registrar};
use rustls::pki_types::PrivatePkcs8KeyDer;
use rustls::{ServerConfig, ServerConnection, StreamOwned};

struct Shared {
    registrar: Mutex<Registrar>,
    stopped: AtomicBool,
}

pub(crate) struct Mock {
    /// The address for both UDP and TCP.
    pub(crate) address: SocketAddr,
    shared: Arc<Shared>,
    listeners: Vec<SocketAddr>,
}

impl Mock {
    pub(crate) fn start(quirk: Quirk) -> Self {
        let both = |_| {
            let udp = UdpSocket::bind("127.0.0.1:0").unwrap();
            TcpListener::bind(udp.local_addr().unwrap())
                .ok()
                .map(|tcp| (udp, tcp))
        };
        let (udp, tcp) = (0..100).find_map(both).unwrap();
        let shared = Arc::new(Shared {
            registrar: Mutex::new(Registrar::new(quirk)),
            stopped: AtomicBool::new(false),
        });
        let mut mock = Self {
            address: udp.local_addr().unwrap(),
            shared: shared.clone(),
            listeners: Vec::new(),
        };
        socket2::SockRef::from(&udp)
            .set_recv_buffer_size(4 << 20)
            .unwrap();
        udp.set_read_timeout(Some(Duration::from_millis(200)))
            .unwrap();
        thread::spawn(move || {
            let mut buffer = vec![0; 65_535];
            while !shared.stopped.load(Ordering::Relaxed) {
                if let Ok((length, peer)) = udp.recv_from(&mut buffer)
                    && let Some(reply) =
                        shared
                            .registrar
                            .lock()
                            .unwrap()
                            .handle(&buffer[..length], peer, 1232)
                {
                    let _ = udp.send_to(&reply, peer);
                }
            }
        });
        mock.accept(tcp, None);
        mock
    }

    /// Returns the address and the certificate, in PEM, for the name `registrar.test`.
    pub(crate) fn start_tls(&mut self) -> (SocketAddr, String) {
        let identity = rcgen::generate_simple_self_signed(["registrar.test".to_owned()]).unwrap();
        let key = PrivatePkcs8KeyDer::from(identity.signing_key.serialize_der());
        let config = ServerConfig::builder_with_provider(
            rustls::crypto::aws_lc_rs::default_provider().into(),
        )
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_no_client_auth()
        .with_single_cert(vec![identity.cert.der().clone()], key.into());
        (self.serve_tls(config.unwrap()), identity.cert.pem())
    }

    pub(crate) fn serve_tls(&mut self, config: ServerConfig) -> SocketAddr {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap();
        self.accept(listener, Some(Arc::new(config)));
        address
    }

    pub(crate) fn registrar(&self) -> MutexGuard<'_, Registrar> {
        self.shared.registrar.lock().unwrap()
    }

    fn accept(&mut self, listener: TcpListener, tls: Option<Arc<ServerConfig>>) {
        self.listeners.push(listener.local_addr().unwrap());
        let shared = self.shared.clone();
        thread::spawn(move || {
            while let Ok((stream, peer)) = listener.accept()
                && !shared.stopped.load(Ordering::Relaxed)
            {
                let shared = shared.clone();
                let tls = tls.clone();
                stream.set_nodelay(true).unwrap();
                thread::spawn(move || match tls {
                    Some(config) => serve(
                        StreamOwned::new(ServerConnection::new(config).unwrap(), stream),
                        peer,
                        &shared,
                    ),
                    None => serve(stream, peer, &shared),
                });
            }
        });
    }
}

fn serve(mut stream: impl Read + Write, peer: SocketAddr, shared: &Shared) -> std::io::Result<()> {
    loop {
        let mut length = [0; 2];
        stream.read_exact(&mut length)?;
        let mut request = vec![0; u16::from_be_bytes(length).into()];
        stream.read_exact(&mut request)?;
        // Where a datagram would be dropped, a connection is closed.
        let Some(reply) = shared
            .registrar
            .lock()
            .unwrap()
            .handle(&request, peer, 65_535)
        else {
            return Ok(());
        };
        // Two writes make the client handle a message that arrives in parts.
        stream.write_all(&(reply.len() as u16).to_be_bytes())?;
        stream.write_all(&reply)?;
    }
}

impl Drop for Mock {
    fn drop(&mut self) {
        self.shared.stopped.store(true, Ordering::Relaxed);
        for address in &self.listeners {
            let _ = TcpStream::connect(address);
        }
    }
}
