//! `tiergate serve`: start, run until told to stop, and stop without losing anything.

use std::{io::IsTerminal, sync::Arc, time::Duration};

use futures_util::future::BoxFuture;
use tiergate_policies::Bundle;
use tiergate_store::{DATABASE_FILE, Store};
use tokio::{
    net::TcpListener,
    signal::unix::{SignalKind, signal},
    sync::oneshot,
    task::JoinSet,
    time::timeout,
};
use tracing_subscriber::EnvFilter;

use crate::{
    app::App,
    bootstrap,
    cli::print,
    cluster,
    data_dir::DataDir,
    demo, erasure,
    failure::{Context, Failure},
    listener,
    listener::Tls,
    monitoring, retention, router,
    settings::{LogFormat, Settings},
    upkeep, webhooks,
};

/// On Linux, the BSDs and macOS.
const SIGXFSZ: i32 = 25;
/// How long clients get to take their last frames.
const SHUTDOWN_GRACE: Duration = Duration::from_secs(5);

pub async fn run(mut settings: Settings, policies: Option<Bundle>, is_demo: bool) -> Result<(), Failure> {
    start_logging(&settings)?;
    let listen_for = |kind| signal(kind).context(|| "cannot listen for signals");
    let (mut terminate, mut interrupt) = (listen_for(SignalKind::terminate())?, listen_for(SignalKind::interrupt())?);
    // Unheard, it would end the process at a write past the limit on a file's size.
    let _file_too_large = listen_for(SignalKind::from_raw(SIGXFSZ))?;

    let tls = settings.tls.clone().map(Tls::new).transpose()?;
    let data_dir = DataDir::open(&settings.data_dir)?;
    let listener = TcpListener::bind(settings.listen).await;
    let listener =
        listener.context(|| format!("cannot listen on {} (choose another with --listen)", settings.listen))?;
    let address = listener.local_addr().context(|| "cannot listen")?;
    settings.listen = address;
    monitoring::install()?;
    let store = open_store(&settings, &data_dir).await?;
    let app = App::new(settings, data_dir, store).await?;
    cluster::join(&app).await.context(|| "cannot join the other nodes")?;
    webhooks::register(&app).await?;
    let operator_token = bootstrap::run(&app, policies).await?;
    let guide = if is_demo { demo::seed(&app, &operator_token, address).await? } else { String::new() };

    let mut chores = JoinSet::new();
    let mut start = |work: fn(Arc<App>) -> BoxFuture<'static, ()>| drop(chores.spawn(work(Arc::clone(&app))));
    start(|app| Box::pin(async move { upkeep::run(&app).await }));
    start(|app| Box::pin(async move { app.rooms.keep().await }));
    start(|app| Box::pin(async move { app.sockets.watch(app.gate.store.index()).await }));
    start(|app| Box::pin(async move { erasure::run(&app).await }));
    start(|app| Box::pin(async move { retention::run(&app).await }));
    start(|app| Box::pin(async move { app.checkpoints.run(&app).await }));
    start(|app| Box::pin(async move { cluster::run(&app).await }));
    start(|app| Box::pin(async move { webhooks::run(&app).await }));
    start(|_| Box::pin(monitoring::run()));
    let (stop, stopped) = oneshot::channel::<()>();
    let stopped = async { stopped.await.unwrap_or_default() };
    let server = tokio::spawn(listener::serve(listener, tls, router::build(Arc::clone(&app)), stopped));
    tracing::info!(%address, version = env!("CARGO_PKG_VERSION"), "serving");
    print(format!("listening on {}://{address}\n{guide}", app.settings.scheme()));

    tokio::select! {
        _ = terminate.recv() => {}
        _ = interrupt.recv() => {}
    }
    tracing::info!("shutting down");
    drop(stop);
    if timeout(SHUTDOWN_GRACE, async { tokio::join!(server, app.sockets.close_all()) }).await.is_err() {
        tracing::warn!("some clients did not leave in time");
    }
    chores.shutdown().await;
    app.gate.store.log().flush().await;
    if timeout(SHUTDOWN_GRACE, app.checkpoints.take(&app)).await.is_err() {
        tracing::warn!("the last checkpoint took too long");
    }
    app.gate.store.close().await;
    Ok(())
}

async fn open_store(settings: &Settings, data_dir: &DataDir) -> Result<Store, Failure> {
    let Some(cluster) = &settings.cluster else {
        let database = data_dir.database()?;
        return Store::open(&database, settings.commit_interval)
            .await
            .context(|| format!("cannot open {}", database.display()));
    };
    if settings.data_dir.join(DATABASE_FILE).exists() {
        return Err(Failure::new(format!(
            "TIERGATE_DATABASE_URL is set, and {} has a database of its own; move it with `tiergate migrate`, or choose another --data-dir",
            settings.data_dir.display()
        )));
    }
    Store::join(cluster, &settings.data_dir, settings.commit_interval)
        .await
        .context(|| "cannot open the database at TIERGATE_DATABASE_URL")
}

fn start_logging(settings: &Settings) -> Result<(), Failure> {
    let filter = EnvFilter::try_new(&settings.log_filter).context(|| "the log filter is not valid")?;
    // Its report of a line that it cannot write, as on a full disk, would panic.
    let logs =
        tracing_subscriber::fmt().log_internal_errors(false).with_env_filter(filter).with_writer(std::io::stderr);
    match settings.log_format {
        LogFormat::Text => logs.with_ansi(std::io::stderr().is_terminal()).init(),
        LogFormat::Json => logs.json().flatten_event(true).init(),
    }
    // A panic in Loro is contained, and should not break a stream of JSON lines.
    std::panic::set_hook(Box::new(|panic| tracing::error!(%panic, "panic")));
    Ok(())
}
