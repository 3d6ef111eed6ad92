//! TLS, with a certificate from files or from an ACME authority.

use std::{
    io,
    path::PathBuf,
    sync::Arc,
    time::{Duration, SystemTime},
};

use axum::Router;
use parking_lot::Mutex;

use futures_util::StreamExt;
use rustls_acme::{AcmeConfig, EventOk, caches::DirCache, is_tls_alpn_challenge};
use tokio::{io::AsyncWriteExt, net::TcpStream};
use tokio_rustls::{
    LazyConfigAcceptor,
    rustls::{
        ClientConfig, Error, RootCertStore, ServerConfig,
        crypto::aws_lc_rs::default_provider,
        pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
        server::{ClientHello, ResolvesServerCert},
        sign::CertifiedKey,
    },
    server::TlsStream,
};

const TIME_TO_SHAKE_HANDS: Duration = Duration::from_secs(10);

pub enum Source {
    Files(Files),
    Acme(Acme),
}

/// In PEM. `certificate` has the whole chain.
#[derive(Debug)]
pub struct Files {
    pub certificate: PathBuf,
    pub key: PathBuf,
}

pub struct Acme {
    pub host: String,
    pub email: String,
    pub directory: String,
    /// Keeps the account and the certificate from one start to the next.
    pub folder: PathBuf,
}

#[derive(Clone)]
pub struct Tls {
    usual: Arc<ServerConfig>,
    /// For the authority's TLS-ALPN-01 challenge.
    challenge: Option<Arc<ServerConfig>>,
    /// Answers a client that speaks plain HTTP to the TLS port.
    pub(super) in_the_clear: Router,
}

/// Whether a client begins with a method's name. A handshake begins with a control character.
pub(super) async fn is_plain_http(stream: &TcpStream) -> Option<bool> {
    let mut first = [0];
    tokio::time::timeout(TIME_TO_SHAKE_HANDS, stream.peek(&mut first)).await.ok()?.ok()?;
    Some(first[0].is_ascii_uppercase())
}

impl Tls {
    /// With ACME, it also starts the task that gets and renews the certificate. An error names the setting.
    pub fn start(source: Source, in_the_clear: Router) -> Result<Self, String> {
        match source {
            Source::Files(files) => {
                let current =
                    Mutex::new(Loaded { loaded_at: files.changed_at(), pair: files.load()?, failed_at: None });
                Self::new(Arc::new(Reloading { files, current }), None, in_the_clear).map_err(|why| why.to_string())
            }
            Source::Acme(acme) => acme.start(in_the_clear).map_err(|why| why.to_string()),
        }
    }

    fn new(
        certificates: Arc<dyn ResolvesServerCert>,
        challenge: Option<Arc<ServerConfig>>,
        in_the_clear: Router,
    ) -> Result<Self, Error> {
        let builder =
            ServerConfig::builder_with_provider(default_provider().into()).with_safe_default_protocol_versions()?;
        let mut usual = builder.with_no_client_auth().with_cert_resolver(certificates);
        usual.alpn_protocols = vec![b"http/1.1".to_vec()];
        Ok(Self { usual: Arc::new(usual), challenge, in_the_clear })
    }

    /// Gives `None` if the handshake fails, or was all that the client came for.
    pub(super) async fn accept(&self, stream: TcpStream) -> Option<TlsStream<TcpStream>> {
        let handshake = async {
            let hello = LazyConfigAcceptor::new(Default::default(), stream).await?;
            match self.challenge.clone().filter(|_| is_tls_alpn_challenge(&hello.client_hello())) {
                Some(challenge) => hello.into_stream(challenge).await?.shutdown().await.map(|()| None),
                None => hello.into_stream(Arc::clone(&self.usual)).await.map(Some),
            }
        };
        let outcome: io::Result<_> = tokio::time::timeout(TIME_TO_SHAKE_HANDS, handshake).await.ok()?;
        outcome.inspect_err(|error| tracing::debug!(%error, "a TLS handshake failed")).ok()?
    }
}

impl Files {
    pub fn load(&self) -> Result<Arc<CertifiedKey>, String> {
        let unusable = |name: &str, path: &PathBuf, why: &dyn std::fmt::Display| {
            format!("DOORWARD_TLS_{name}: cannot use {}: {why}", path.display())
        };
        let chain = CertificateDer::pem_file_iter(&self.certificate).and_then(Iterator::collect::<Result<Vec<_>, _>>);
        let chain = chain.map_err(|why| unusable("CERT", &self.certificate, &why))?;
        if chain.is_empty() {
            return Err(unusable("CERT", &self.certificate, &"it has no certificate in PEM"));
        }
        let key = PrivateKeyDer::from_pem_file(&self.key).map_err(|why| unusable("KEY", &self.key, &why))?;
        let pair = CertifiedKey::from_der(chain, key, &default_provider());
        pair.map(Arc::new)
            .map_err(|why| unusable("KEY", &self.key, &format_args!("it is not this certificate's key ({why})")))
    }

    fn changed_at(&self) -> Versions {
        [&self.certificate, &self.key].map(|path| path.metadata().and_then(|file| file.modified()).ok())
    }
}

/// Takes up a renewed certificate at the next handshake.
#[derive(Debug)]
struct Reloading {
    files: Files,
    current: Mutex<Loaded>,
}

/// When the certificate's file and the key's were last written.
type Versions = [Option<SystemTime>; 2];

#[derive(Debug)]
struct Loaded {
    pair: Arc<CertifiedKey>,
    loaded_at: Versions,
    failed_at: Option<Versions>,
}

impl ResolvesServerCert for Reloading {
    fn resolve(&self, _: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        let changed_at = self.files.changed_at();
        let Loaded { pair, loaded_at, failed_at } = &mut *self.current.lock();
        // Tried until it works: one of the two files may be replaced so far, or not be readable yet.
        if *loaded_at != changed_at {
            match self.files.load() {
                Ok(renewed) => (*pair, *loaded_at) = (renewed, changed_at),
                Err(_) if failed_at.replace(changed_at) == Some(changed_at) => {}
                Err(why) => tracing::warn!("{why}; the earlier certificate stays in use"),
            }
        }
        Some(Arc::clone(pair))
    }
}

impl Acme {
    fn start(self, in_the_clear: Router) -> Result<Tls, Error> {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        let builder =
            ClientConfig::builder_with_provider(default_provider().into()).with_safe_default_protocol_versions()?;
        let client = builder.with_root_certificates(roots).with_no_client_auth();
        let mut state = AcmeConfig::new_with_client_config([&self.host], Arc::new(client))
            .contact([format!("mailto:{}", self.email)])
            .directory(self.directory)
            .cache(DirCache::new(self.folder))
            .state();
        let tls = Tls::new(state.resolver(), Some(state.challenge_rustls_config()), in_the_clear)?;
        tokio::spawn(async move {
            while let Some(event) = state.next().await {
                match event {
                    Ok(EventOk::DeployedNewCert) => tracing::info!("serving a new certificate for {}", self.host),
                    Ok(EventOk::DeployedCachedCert) => {
                        tracing::info!("serving the stored certificate for {}", self.host)
                    }
                    Ok(EventOk::CertCacheStore) => tracing::info!("the certificate is stored"),
                    Ok(EventOk::AccountCacheStore) => {}
                    Err(error) => {
                        tracing::warn!(%error, "no certificate yet; port 443 of {} must reach this server", self.host)
                    }
                }
            }
        });
        Ok(tls)
    }
}
