//! A blocking DNS client over UDP, TCP or TLS.

use std::io::{Read, Write};
use std::net::{IpAddr, SocketAddr, TcpStream, UdpSocket};
use std::sync::Arc;
use std::time::Duration;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::aws_lc_rs::default_provider;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{
    ClientConfig, ClientConnection, DigitallySignedStruct, Error, SignatureScheme, StreamOwned,
};

use crate::{Query, Reply, Signer, Update, rcode};

/// Only a failing test waits this long.
const PATIENCE: Duration = Duration::from_secs(20);

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Transport {
    Udp,
    Tcp,
    Tls,
}

pub enum Client {
    Udp(UdpSocket),
    Tcp(TcpStream),
    Tls(Box<StreamOwned<ClientConnection, TcpStream>>),
}

impl Client {
    pub fn connect(server: SocketAddr, transport: Transport) -> Self {
        if transport == Transport::Udp {
            return Self::udp_from(
                if server.is_ipv4() {
                    [0; 4].into()
                } else {
                    [0u16; 8].into()
                },
                server,
            );
        }
        let stream = TcpStream::connect(server).unwrap();
        stream.set_nodelay(true).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        if transport == Transport::Tcp {
            return Self::Tcp(stream);
        }
        let builder = ClientConfig::builder_with_provider(Arc::new(default_provider()))
            .with_safe_default_protocol_versions()
            .unwrap();
        let mut config = builder
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(Opportunistic))
            .with_no_client_auth();
        config.alpn_protocols = vec![b"dot".into()];
        let tls = ClientConnection::new(Arc::new(config), ServerName::from(server.ip())).unwrap();
        Self::Tls(Box::new(StreamOwned::new(tls, stream)))
    }

    /// The socket is connected, so it only hears replies from the very address that it asked.
    pub fn udp_from(source: IpAddr, server: SocketAddr) -> Self {
        let socket = UdpSocket::bind((source, 0)).unwrap();
        socket.connect(server).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        socket2::SockRef::from(&socket)
            .set_recv_buffer_size(4 << 20)
            .unwrap();
        Self::Udp(socket)
    }

    pub fn set_timeout(&self, timeout: Duration) {
        match self {
            Self::Udp(socket) => socket.set_read_timeout(Some(timeout)),
            Self::Tcp(stream) => stream.set_read_timeout(Some(timeout)),
            Self::Tls(tls) => tls.sock.set_read_timeout(Some(timeout)),
        }
        .unwrap();
    }

    pub fn send(&mut self, message: &[u8]) {
        match self {
            Self::Udp(_) => self.send_raw(message),
            _ => self.send_raw(&[&(message.len() as u16).to_be_bytes(), message].concat()),
        }
        .unwrap();
    }

    /// With no length in front.
    pub fn send_raw(&mut self, bytes: &[u8]) -> std::io::Result<()> {
        match self {
            Self::Udp(socket) => socket.send(bytes).map(drop),
            Self::Tcp(stream) => stream.write_all(bytes),
            Self::Tls(tls) => tls.write_all(bytes).and_then(|()| tls.flush()),
        }
    }

    pub fn try_receive(&mut self) -> std::io::Result<Reply> {
        let stream: &mut dyn Read = match self {
            Self::Udp(socket) => {
                let mut buffer = [0; 8192];
                return socket
                    .recv(&mut buffer)
                    .map(|len| Reply::parse(&buffer[..len]));
            }
            Self::Tcp(stream) => stream,
            Self::Tls(tls) => tls,
        };
        let mut len = [0; 2];
        stream.read_exact(&mut len)?;
        let mut message = vec![0; u16::from_be_bytes(len).into()];
        stream
            .read_exact(&mut message)
            .map(|()| Reply::parse(&message))
    }

    pub fn receive(&mut self) -> Reply {
        self.try_receive().expect("a reply")
    }

    pub fn exchange(&mut self, message: &[u8]) -> Reply {
        self.send(message);
        let reply = self.receive();
        assert_eq!(reply.id.to_be_bytes(), message[..2]);
        reply
    }

    pub fn update(&mut self, update: &Update, signer: &Signer) -> Reply {
        self.exchange(&update.sign(signer))
    }

    /// An update that must succeed.
    #[track_caller]
    pub fn register(&mut self, update: &Update, signer: &Signer) -> Reply {
        let reply = self.update(update, signer);
        assert_eq!(reply.rcode, rcode::NOERROR, "{}", reply.cause());
        reply
    }

    pub fn query(&mut self, name: &str, rtype: u16) -> Reply {
        self.exchange(&Query::new(name, rtype).encode())
    }

    /// The sorted data of the answers.
    pub fn lookup(&mut self, name: &str, rtype: u16) -> Vec<String> {
        self.query(name, rtype).texts()
    }

    pub fn serial(&mut self) -> u32 {
        self.lookup("", srp_wire::rtype::SOA)[0]
            .rsplit(' ')
            .next()
            .unwrap()
            .parse()
            .unwrap()
    }

    /// The server's certificate, once something has been exchanged over TLS.
    pub fn certificate(&self) -> Vec<u8> {
        let Self::Tls(tls) = self else {
            panic!("not a TLS client")
        };
        tls.conn.peer_certificates().unwrap()[0].to_vec()
    }
}

/// Takes any certificate, as SRP requesters do (RFC 9665 §7), but checks that the server has its key.
#[derive(Debug)]
struct Opportunistic;

impl ServerCertVerifier for Opportunistic {
    fn verify_server_cert(
        &self,
        _: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        rustls::crypto::verify_tls12_signature(
            message,
            certificate,
            signed,
            &default_provider().signature_verification_algorithms,
        )
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        rustls::crypto::verify_tls13_signature(
            message,
            certificate,
            signed,
            &default_provider().signature_verification_algorithms,
        )
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        default_provider()
            .signature_verification_algorithms
            .supported_schemes()
    }
}
