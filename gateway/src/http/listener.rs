//! Accepts connections, in the clear or under TLS, and speaks HTTP/1.1 on them.

use std::{net::SocketAddr, path::PathBuf, sync::Arc, time::Duration};

use axum::{
    Router,
    extract::{ConnectInfo, Request},
};
use hyper::{body::Incoming, server::conn::http1, service::service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::TcpListener,
    signal::unix::{Signal, SignalKind, signal},
    sync::watch,
    time::{sleep, timeout},
};
use tokio_rustls::{
    TlsAcceptor,
    rustls::{
        ServerConfig,
        crypto::aws_lc_rs,
        pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
    },
};
use tower::ServiceExt;

use crate::{
    failure::{Context, Failure},
    socket::Tcp,
};

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
/// This also ends an idle connection, so it is longer than the minute for which load balancers keep one.
const HEADER_TIMEOUT: Duration = Duration::from_secs(75);

const MAX_HEADER_BYTES: usize = 64 << 10;
/// The kernel would hold megabytes for a slow client, which then seems to take nothing for a long time.
#[cfg(target_os = "linux")]
const MAX_UNSENT_BYTES: u32 = 128 << 10;

/// The certificate in use. SIGHUP has it read again.
pub struct Tls {
    files: (PathBuf, PathBuf),
    acceptor: TlsAcceptor,
    hangups: Signal,
}

impl Tls {
    pub fn new(files: (PathBuf, PathBuf)) -> Result<Self, Failure> {
        let hangups = signal(SignalKind::hangup()).context(|| "cannot listen for signals")?;
        Ok(Self { acceptor: acceptor(&files)?, files, hangups })
    }

    async fn reload_when_asked(tls: &mut Option<Self>) {
        let Some(tls) = tls else { return std::future::pending().await };
        tls.hangups.recv().await;
        match acceptor(&tls.files) {
            Ok(acceptor) => {
                tls.acceptor = acceptor;
                tracing::info!("read the certificate again");
            }
            Err(error) => tracing::error!(%error, "the old certificate stays in use"),
        }
    }
}

fn acceptor((cert, key): &(PathBuf, PathBuf)) -> Result<TlsAcceptor, Failure> {
    let chain = CertificateDer::pem_file_iter(cert).and_then(Iterator::collect);
    let chain: Vec<_> = chain.context(|| format!("cannot read the certificate {}", cert.display()))?;
    let secret =
        PrivateKeyDer::from_pem_file(key).context(|| format!("cannot read a private key from {}", key.display()))?;
    let config = ServerConfig::builder_with_provider(Arc::new(aws_lc_rs::default_provider()))
        .with_safe_default_protocol_versions();
    let config = config.and_then(|config| config.with_no_client_auth().with_single_cert(chain, secret));
    let config =
        config.context(|| format!("{} and {} are not a certificate and its key", cert.display(), key.display()))?;
    Ok(TlsAcceptor::from(Arc::new(config)))
}

/// Once `stop` is done, returns when the requests in flight have been answered.
pub async fn serve(listener: TcpListener, mut tls: Option<Tls>, router: Router, stop: impl Future<Output = ()>) {
    let (stopping, _) = watch::channel(());
    let mut stop = std::pin::pin!(stop);
    loop {
        let accepted = tokio::select! {
            accepted = listener.accept() => accepted,
            () = Tls::reload_when_asked(&mut tls) => continue,
            () = &mut stop => break,
        };
        let (stream, peer) = match accepted {
            Ok(accepted) => accepted,
            Err(error) => {
                tracing::warn!(%error, "cannot accept a connection");
                sleep(Duration::from_millis(100)).await;
                continue;
            }
        };
        stream.set_nodelay(true).ok();
        #[cfg(target_os = "linux")]
        socket2::SockRef::from(&stream).set_tcp_notsent_lowat(MAX_UNSENT_BYTES).ok();
        let stream = Tcp::new(stream);
        let router = router.clone();
        let stopping = stopping.subscribe();
        let Some(Tls { acceptor, .. }) = &tls else {
            tokio::spawn(serve_connection(stream, peer, router, stopping));
            continue;
        };
        let handshake = timeout(HANDSHAKE_TIMEOUT, acceptor.accept(stream));
        tokio::spawn(async move {
            if let Ok(Ok(stream)) = handshake.await {
                serve_connection(stream, peer, router, stopping).await;
            }
        });
    }
    drop(listener);
    stopping.send_replace(());
    stopping.closed().await;
}

async fn serve_connection(
    stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    peer: SocketAddr,
    router: Router,
    mut stopping: watch::Receiver<()>,
) {
    let service = service_fn(move |mut request: Request<Incoming>| {
        request.extensions_mut().insert(ConnectInfo(peer));
        router.clone().oneshot(request)
    });
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new())
        .header_read_timeout(HEADER_TIMEOUT)
        .max_buf_size(MAX_HEADER_BYTES)
        .max_header_size(MAX_HEADER_BYTES);
    let mut connection = std::pin::pin!(http.serve_connection(TokioIo::new(stream), service).with_upgrades());
    tokio::select! {
        _ = connection.as_mut() => return,
        _ = stopping.changed() => connection.as_mut().graceful_shutdown(),
    }
    connection.await.ok();
}
