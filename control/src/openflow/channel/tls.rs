//! TLS in which both ends show a certificate from the site's own authority.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName};
use rustls::server::WebPkiClientVerifier;
use rustls::{
    ClientConfig, ClientConnection, Connection, RootCertStore, ServerConfig, ServerConnection,
};
use serde::Serialize;

use super::Peer;

const MAX_FILE_BYTES: u64 = 64 << 20;

/// PEM files.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct TlsFiles {
    /// This end's certificate, then any intermediate ones.
    pub certificate: PathBuf,
    pub private_key: PathBuf,
    /// The authorities that peers' certificates must come from.
    pub ca: PathBuf,
}

#[derive(Debug, thiserror::Error)]
#[error("cannot use {path:?} for TLS: {cause}; give a readable PEM file with {wanted}")]
pub(crate) struct TlsError {
    path: PathBuf,
    cause: String,
    wanted: &'static str,
}

fn blame<E: Display>(path: &Path, wanted: &'static str) -> impl Fn(E) -> TlsError {
    move |cause| TlsError {
        path: path.to_owned(),
        cause: cause.to_string(),
        wanted,
    }
}

pub(crate) struct Tls {
    client: Arc<ClientConfig>,
    server: Arc<ServerConfig>,
    /// What a dialled peer's certificate must name, instead of its IP address.
    peer_name: Option<ServerName<'static>>,
}

impl Tls {
    pub fn load(files: &TlsFiles, peer_name: Option<&str>) -> Result<Self, TlsError> {
        const AUTHORITY: &str = "the certificate of an authority";
        const KEY: &str = "the unencrypted key of the certificate, which must be X.509 version 3";
        let mut roots = RootCertStore::empty();
        for authority in certificates(&files.ca)? {
            roots.add(authority).map_err(blame(&files.ca, AUTHORITY))?;
        }
        let roots = Arc::new(roots);
        #[allow(deprecated, reason = "only for its lack of post-quantum key exchange")]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let verifier =
            WebPkiClientVerifier::builder_with_provider(roots.clone(), provider.clone()).build();
        let verifier = verifier.map_err(blame(&files.ca, AUTHORITY))?;
        let chain = certificates(&files.certificate)?;
        let key = PrivateKeyDer::from_pem_slice(
            &read(&files.private_key).map_err(blame(&files.private_key, KEY))?,
        );
        let key = key.map_err(blame(&files.private_key, KEY))?;
        let client = ClientConfig::builder_with_provider(provider.clone())
            .with_safe_default_protocol_versions()
            .and_then(|builder| {
                let builder = builder.with_root_certificates(roots);
                builder.with_client_auth_cert(chain.clone(), key.clone_key())
            });
        let server = ServerConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .and_then(|builder| {
                let builder = builder.with_client_cert_verifier(verifier);
                builder.with_single_cert(chain, key)
            });
        Ok(Self {
            client: Arc::new(client.map_err(blame(&files.private_key, KEY))?),
            server: Arc::new(server.map_err(blame(&files.private_key, KEY))?),
            peer_name: peer_name.and_then(Self::name),
        })
    }

    /// `text`, if a certificate can name it.
    pub fn name(text: &str) -> Option<ServerName<'static>> {
        text.to_owned().try_into().ok()
    }

    pub(super) fn begin(&self, peer: Peer) -> io::Result<Connection> {
        let connection = if peer.dialled {
            let name = self.peer_name.clone();
            let name = name.unwrap_or_else(|| peer.address.ip().into());
            ClientConnection::new(self.client.clone(), name).map(Connection::from)
        } else {
            ServerConnection::new(self.server.clone()).map(Connection::from)
        };
        connection.map_err(io::Error::other)
    }
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, TlsError> {
    const WANTED: &str = "a certificate";
    let text = read(path).map_err(blame(path, WANTED))?;
    let found: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(&text).collect();
    match found.map_err(blame(path, WANTED))? {
        none if none.is_empty() => Err(blame(path, WANTED)("it holds none")),
        some => Ok(some),
    }
}

fn read(path: &Path) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    (File::open(path)?.take(MAX_FILE_BYTES + 1)).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > MAX_FILE_BYTES {
        let limit = MAX_FILE_BYTES >> 20;
        return Err(io::Error::other(format!(
            "it is larger than the limit of {limit} MiB"
        )));
    }
    Ok(bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_past_the_limit_is_refused() {
        let file = tempfile::NamedTempFile::new().unwrap();
        file.as_file().set_len(MAX_FILE_BYTES + 1).unwrap();
        let refusal = certificates(file.path()).unwrap_err().to_string();
        assert!(refusal.contains("limit of 64 MiB"), "{refusal}");
    }
}
