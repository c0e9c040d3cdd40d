//! Runs one real switch, from start-up to a signal.
//!
//! Start-up does what is cheap and likely to fail first, and each step's owner undoes it when
//! dropped, so that a failure at any point leaves nothing behind.

mod claim;
mod control_core;
mod hangups;
mod identity;
mod signals;
mod supervisor;

use std::hash::{BuildHasher, RandomState};
use std::io;
use std::net::{SocketAddr, TcpListener};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::SystemTime;

use swerve_dataplane::runtime::engine::{Engine, EngineError, Hugepages};
use swerve_dataplane::time::Clock;
use swerve_dataplane::{
    Bridge, BridgeSize, MAX_PORTS, MacAddress, PortId, TableError, TableFull, Time,
};

use crate::Switch;
use crate::commands::command_queue;
use crate::config::{Config, ConfigError, FormerPorts};
use crate::dhcp::store::Store;
use crate::exporter::Metrics;
use crate::management::{Answer, Management};
use crate::openflow::{self, OpenError};
use crate::port_directory::PortDirectory;
use crate::server::Server;
use crate::view::{Origin, View};
pub(crate) use claim::{Claim, ClaimError};
use control_core::ControlCore;
use hangups::Hangups;
use identity::Identity;
use signals::Signals;

/// Why a switch did not start, or stopped. It displays the cause and the remedy.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
pub struct RunError(#[from] Cause);

#[derive(Debug, thiserror::Error)]
enum Cause {
    #[error(transparent)]
    Config(#[from] ConfigError),
    #[error(transparent)]
    Claim(#[from] ClaimError),
    #[error(transparent)]
    Engine(#[from] EngineError),
    #[error(transparent)]
    OpenFlow(#[from] OpenError),
    #[error(transparent)]
    Table(#[from] TableError),
    #[error("a static entry does not fit: {0}")]
    Static(#[from] TableFull),
    #[error(
        "cannot serve metrics on {0}: {1}; set metrics to an address of this machine and a free port"
    )]
    Metrics(SocketAddr, io::Error),
    #[error(
        "this process cannot run on core {0}; set dpdk.control_core to one that `taskset -cp $$` lists"
    )]
    ControlCore(usize),
    #[error(
        "cannot start a thread or open a descriptor: {0}; raise the limits that `ulimit -a` shows"
    )]
    Resources(#[from] io::Error),
    #[error(
        "a worker has stopped, which is a fault in Swerve; restart the switch, and report it with the log"
    )]
    WorkerFailed,
}

/// Runs a switch on this thread until SIGTERM or SIGINT. A process can do so once.
pub fn run(config: Config) -> Result<(), RunError> {
    Ok(start_and_run(config, None)?)
}

/// As [`run`], with a file that can be reloaded and saved. `socket` replaces the file's.
pub fn run_file(path: &Path, socket: Option<&Path>) -> Result<(), RunError> {
    let filed = Config::load(path).map_err(Cause::from)?;
    let mut config = filed.clone();
    config.socket = socket.map_or(config.socket, Path::to_owned);
    Ok(start_and_run(config, Some((path.to_owned(), filed)))?)
}

fn start_and_run(config: Config, file: Option<(PathBuf, Config)>) -> Result<(), Cause> {
    config.validate()?;
    let keys = config.mesh.read_keys().map_err(ConfigError::from)?;
    let config = config.in_number_order();
    let (_running, signals) = Signals::catch()?;
    let hangups = Hangups::catch()?;
    control_core::check_core(&config.dpdk)?;
    let mut claim = Claim::take(&config.socket, config.state_dir.as_deref())?;
    let bind = |address| TcpListener::bind(address).map_err(|error| Cause::Metrics(address, error));
    let metrics_listener = config.metrics.map(bind).transpose()?;
    let openflow = openflow::Sockets::open(&config.openflow)?;

    let engine = Engine::open_ports(config.engine_config(), config.port_plans())?;
    let address_of = |(id, _)| engine.port(id).map(|it| it.address).unwrap_or_default();
    let identity = Identity::of(&config, config.ports_by_id().map(address_of));
    let opened = |(id, _)| Some((id, engine.port(id)?.mtu));
    let mtus: Vec<_> = config.ports_by_id().filter_map(opened).collect();
    let bridge = Arc::new(new_bridge(&config, identity.address, &mtus)?);
    let clock = Clock::start();
    let engine = engine.start(bridge.clone(), clock)?;
    let setup = config.switch_setup(secret(), wall_clock_micros());
    let mut switch = Switch::new(bridge.clone(), setup, clock.now());
    switch.set_mesh_keys(clock.now(), keys.clone());
    let directory = Arc::new(PortDirectory::default());
    directory.set(Time::ZERO, config.port_names());
    let start = |sockets| {
        openflow::Service::start(
            sockets,
            &config.name,
            &config.openflow,
            bridge.clone(),
            directory.clone(),
            engine.handle(),
            clock,
        )
    };
    let openflow = openflow.map(start).transpose()?.map(Arc::new);
    let handle = engine.handle();
    let store = Store::open(
        config.state_dir.as_deref(),
        switch.protocol_mut(),
        clock,
        move || handle.wake(),
    )?;

    let (control, commands) = command_queue();
    let view = Arc::new(View {
        metrics: metrics_listener
            .as_ref()
            .map(TcpListener::local_addr)
            .transpose()?,
        config: Arc::new(config.clone()).into(),
        directory,
        bridge,
        engine: engine.handle(),
        clock,
        control,
        openflow: openflow.clone(),
        origin: Mutex::new(Origin {
            file,
            keys,
            longest_queue: config.mesh.repair_queue,
            former_ports: FormerPorts::default(),
        }),
        zeros: Mutex::default(),
    });
    let _servers = start_servers(&view, &claim, metrics_listener)?;
    let _reloader = hangups.serve(view.clone())?;
    // Last, since threads inherit the affinity of the one that starts them.
    control_core::pin(&config.dpdk)?;
    identity.save()?;
    claim.keep_directories();
    tracing::info!(
        name = ?config.name,
        address = %identity.address,
        ports = config.ports.len(),
        socket = ?config.socket,
        metrics = view.metrics.map(tracing::field::display),
        "the switch is up"
    );
    ControlCore {
        engine,
        switch,
        clock,
        signals,
        commands,
        openflow: openflow.map(openflow::AgentHandle::new),
        store,
        last_diverted: PortId::FIRST,
        link_losses: [0; MAX_PORTS],
        mtus,
        view: view.clone(),
    }
    .run()
}

fn new_bridge(
    config: &Config,
    address: MacAddress,
    mtus: &[(PortId, u16)],
) -> Result<Bridge, Cause> {
    config.check_opened_mtus(mtus)?;
    let mut settings = config.settings(address);
    for (id, mtu) in mtus {
        settings.ports[id.index()].mtu = *mtu;
    }
    let size = BridgeSize {
        capacity: config.mac.capacity,
        workers: config.engine_config().worker_count(),
        seed: secret(),
        hugepages: config.dpdk.hugepages != Hugepages::Off,
    };
    let bridge = Bridge::new(settings, size)?;
    for (host, port) in config.static_entries()? {
        bridge.add_static(host, port)?;
    }
    Ok(bridge)
}

fn start_servers(
    view: &Arc<View>,
    claim: &Claim,
    metrics: Option<TcpListener>,
) -> io::Result<Vec<Server>> {
    let mut servers = Vec::new();
    if let Some(listener) = metrics {
        let view = view.clone();
        servers.push(Server::start(
            listener.into(),
            Metrics(move || view.snapshot()),
        )?);
    }
    let view = view.clone();
    let management = Management(move |request, answer: Answer| view.answer(request, answer));
    servers.push(Server::start(claim.listen()?, management)?);
    Ok(servers)
}

/// The standard library keys its hashers from the system's random source.
fn secret() -> u64 {
    RandomState::new().hash_one(())
}

fn wall_clock_micros() -> u64 {
    let since_1970 = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    u64::try_from(since_1970.as_micros()).unwrap_or(u64::MAX)
}
