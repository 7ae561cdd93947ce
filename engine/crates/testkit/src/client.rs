//! A blocking DNS client over UDP, TCP or TLS.

use std::io::{Read, Write};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, TcpStream, UdpSocket};
use std::sync::Arc;
use std::time::Duration;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::aws_lc_rs::default_provider;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{
    ClientConfig, ClientConnection, DigitallySignedStruct, Error, SignatureScheme, StreamOwned,
};

use crate::{Query, Reply, Signer, Update, rcode};

/// The time that a client waits for a reply. It is long, because only a failing test reaches it.
const READ_TIMEOUT: Duration = Duration::from_secs(20);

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
            let any_source = match server {
                SocketAddr::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
                SocketAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
            };
            return Self::udp_from(any_source, server);
        }
        let stream = TcpStream::connect(server).unwrap();
        stream.set_nodelay(true).unwrap();
        stream.set_read_timeout(Some(READ_TIMEOUT)).unwrap();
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

    /// Makes a UDP client that sends from `source`.
    ///
    /// Its socket is connected, so it receives only replies that come from the address `server`.
    pub fn udp_from(source: IpAddr, server: SocketAddr) -> Self {
        let socket = UdpSocket::bind((source, 0)).unwrap();
        socket.connect(server).unwrap();
        socket.set_read_timeout(Some(READ_TIMEOUT)).unwrap();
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

    /// Sends a DNS message, with its length in front over TCP and TLS.
    pub fn send(&mut self, message: &[u8]) {
        match self {
            Self::Udp(_) => self.send_raw(message),
            _ => self.send_raw(&[&(message.len() as u16).to_be_bytes(), message].concat()),
        }
        .unwrap();
    }

    /// Sends the bytes as they are, with no length in front.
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

    /// Sends an update, and expects NOERROR.
    #[track_caller]
    pub fn register(&mut self, update: &Update, signer: &Signer) -> Reply {
        let reply = self.update(update, signer);
        assert_eq!(reply.rcode, rcode::NOERROR, "{}", reply.cause());
        reply
    }

    pub fn query(&mut self, name: &str, rtype: u16) -> Reply {
        self.exchange(&Query::new(name, rtype).encode())
    }

    /// Sends a query, and returns the data of its answers as sorted text.
    pub fn lookup(&mut self, name: &str, rtype: u16) -> Vec<String> {
        self.query(name, rtype).texts()
    }

    /// Asks for the serial number in the zone's SOA record.
    pub fn serial(&mut self) -> u32 {
        self.lookup("", srp_wire::rtype::SOA)[0]
            .rsplit(' ')
            .next()
            .unwrap()
            .parse()
            .unwrap()
    }

    /// Returns the server's certificate. The client must have exchanged a message over TLS before.
    pub fn certificate(&self) -> Vec<u8> {
        let Self::Tls(tls) = self else {
            panic!("not a TLS client")
        };
        tls.conn.peer_certificates().unwrap()[0].to_vec()
    }
}

/// Accepts any certificate, as SRP requesters do (RFC 9665 §7), but checks that the server holds
/// the private key of that certificate.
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
