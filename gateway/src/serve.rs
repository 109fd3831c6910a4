//! `tiergate serve`: start, run until told to stop, and stop without losing anything.

use std::{io::IsTerminal, net::SocketAddr, sync::Arc, time::Duration};

use axum::serve::ListenerExt;
use tiergate_policies::Bundle;
use tiergate_store::Store;
use tokio::{
    net::TcpListener,
    signal::unix::{SignalKind, signal},
    sync::oneshot,
    time::timeout,
};
use tracing_subscriber::EnvFilter;

use crate::{
    app::App,
    bootstrap,
    cli::print,
    data_dir::DataDir,
    demo,
    failure::{Context, Failure},
    router,
    settings::{LogFormat, Settings},
};

/// How long clients get to take their last frames.
const SHUTDOWN_GRACE: Duration = Duration::from_secs(5);

pub async fn run(mut settings: Settings, policies: Option<Bundle>, is_demo: bool) -> Result<(), Failure> {
    start_logging(&settings)?;
    let listen_for = |kind| signal(kind).context(|| "cannot listen for signals");
    let (mut terminate, mut interrupt) = (listen_for(SignalKind::terminate())?, listen_for(SignalKind::interrupt())?);

    let data_dir = DataDir::open(&settings.data_dir)?;
    let listener = TcpListener::bind(settings.listen).await;
    let listener =
        listener.context(|| format!("cannot listen on {} (choose another with --listen)", settings.listen))?;
    let address = listener.local_addr().context(|| "cannot listen")?;
    settings.listen = address;
    let database = data_dir.database()?;
    let store = Store::open(&database, settings.commit_interval).await;
    let store = store.context(|| format!("cannot open {}", database.display()))?;
    let app = App::new(settings, store, Arc::new(data_dir.signing_key()?));

    let operator_token = bootstrap::run(&app.gate, &data_dir, policies).await?;
    let guide = if is_demo { demo::seed(&app, &operator_token, address).await? } else { String::new() };

    let upkeep = [
        tokio::spawn({
            let app = Arc::clone(&app);
            async move { app.rooms.keep().await }
        }),
        tokio::spawn({
            let app = Arc::clone(&app);
            async move { app.sockets.watch(app.gate.store.index()).await }
        }),
    ];
    let listener = listener.tap_io(|stream| drop(stream.set_nodelay(true)));
    let service = router::build(Arc::clone(&app)).into_make_service_with_connect_info::<SocketAddr>();
    let (stop, stopped) = oneshot::channel::<()>();
    let server = axum::serve(listener, service).with_graceful_shutdown(async { stopped.await.unwrap_or_default() });
    let server = tokio::spawn(server.into_future());
    tracing::info!(%address, version = env!("CARGO_PKG_VERSION"), "serving");
    print(format!("listening on http://{address}\n{guide}"));

    tokio::select! {
        _ = terminate.recv() => {}
        _ = interrupt.recv() => {}
    }
    tracing::info!("shutting down");
    drop(stop);
    if timeout(SHUTDOWN_GRACE, async { tokio::join!(server, app.sockets.close_all()) }).await.is_err() {
        tracing::warn!("some clients did not leave in time");
    }
    upkeep.iter().for_each(|task| task.abort());
    app.gate.store.close().await;
    Ok(())
}

fn start_logging(settings: &Settings) -> Result<(), Failure> {
    let filter = EnvFilter::try_new(&settings.log_filter).context(|| "the log filter is not valid")?;
    let logs = tracing_subscriber::fmt().with_env_filter(filter).with_writer(std::io::stderr);
    match settings.log_format {
        LogFormat::Text => logs.with_ansi(std::io::stderr().is_terminal()).init(),
        LogFormat::Json => logs.json().flatten_event(true).init(),
    }
    // A panic in Loro is contained, and should not break a stream of JSON lines.
    std::panic::set_hook(Box::new(|panic| tracing::error!(%panic, "panic")));
    Ok(())
}
