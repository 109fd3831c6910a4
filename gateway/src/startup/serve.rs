//! `tiergate serve`: start, run until told to stop, and stop without losing anything.

use std::{io::IsTerminal, sync::Arc, time::Duration};

use tiergate_policies::Bundle;
use tiergate_store::{DATABASE_FILE, Store};
use tokio::{
    net::TcpListener,
    signal::unix::{SignalKind, signal},
    sync::oneshot,
    time::timeout,
};
use tracing_subscriber::EnvFilter;

use super::{app::App, bootstrap, demo, jobs, outdated_policies};
use crate::{
    cluster::node,
    data_dir::DataDir,
    failure::{Context, Failure},
    http::{Tls, listener, router, scim},
    jobs::metrics_recorder,
    output::print,
    settings::{LogFormat, Settings},
};

/// On Linux, the BSDs and macOS.
const SIGXFSZ: i32 = 25;
/// How long clients get to take their last frames.
const SHUTDOWN_GRACE: Duration = Duration::from_secs(5);

pub async fn run(mut settings: Settings, policies: Option<Bundle>, is_demo: bool) -> Result<(), Failure> {
    start_logging(&settings)?;
    let listen_for = |kind| signal(kind).context(|| "cannot listen for signals");
    let mut terminate = listen_for(SignalKind::terminate())?;
    let mut interrupt = listen_for(SignalKind::interrupt())?;
    // Unheard, it would end the process at a write past the limit on a file's size.
    let _file_too_large = listen_for(SignalKind::from_raw(SIGXFSZ))?;

    let tls = settings.tls.clone().map(Tls::new).transpose()?;
    let data_dir = DataDir::open(&settings.data_dir)?;
    let listener = TcpListener::bind(settings.listen).await;
    let listener =
        listener.context(|| format!("cannot listen on {} (choose another with --listen)", settings.listen))?;
    let address = listener.local_addr().context(|| "cannot listen")?;
    settings.listen = address;
    metrics_recorder::install()?;
    let store = open_store(&settings, &data_dir).await?;
    let app = Arc::new(App::new(settings, data_dir, store).await?);
    let http = app.http_state()?;
    let node = app.node();
    node::join(&node).await.context(|| "cannot join the other nodes")?;
    app.open_cursors().await?;
    let policies = match policies {
        None if is_demo => demo::policies(&app.gate.store.index().read())?,
        given => given,
    };
    let operator_token = bootstrap::run(&app, policies).await?;
    scim::apply_settings(&http.api, &operator_token).await?;
    outdated_policies::warn(&app.gate.store).await;
    let guide = if is_demo { demo::seed(&app, &http, &operator_token, address).await? } else { String::new() };

    let mut jobs = jobs::start(&app, &node);
    let (stop, stopped) = oneshot::channel::<()>();
    let stopped = async { stopped.await.unwrap_or_default() };
    let server = tokio::spawn(listener::serve(listener, tls, router::build(http), stopped));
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
    jobs.shutdown().await;
    app.gate.store.log().flush().await;
    if timeout(SHUTDOWN_GRACE, app.checkpoints.take()).await.is_err() {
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
