//! The commands.

mod arguments;
mod audit;
mod check;
mod check_sources;
mod demo;
mod environment;
mod explain;
mod healthcheck;
mod init;
mod logging;
mod opener;
mod output;
mod proxy_config;
mod serve;
mod session;
mod token;
mod try_credential;
mod user;

use std::{
    path::{Path, PathBuf},
    process::ExitCode,
};

use clap::{CommandFactory, Parser, Subcommand, error::ErrorKind};

use self::{
    environment::{config_path, env, read_config, runtime},
    opener::with_store,
    output::{print, say},
};
use crate::error::Result;

const CONFIG_VARIABLE: &str = "ADMIN_AUTH_CONFIG";

/// A forward-auth sidecar: your proxy asks it who is calling, and whether they may.
#[derive(Parser)]
#[command(
    name = "admin-auth",
    version,
    after_help = "Try `admin-auth serve --demo`, or protect an app with `admin-auth init`."
)]
struct Cli {
    /// The config file [default: $ADMIN_AUTH_CONFIG, else admin-auth.toml if present]
    #[arg(long, short, global = true, value_name = "FILE")]
    config: Option<PathBuf>,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Write a config that protects one app, add its owner, and print their invitation link
    Init(init::Arguments),
    /// Run the sidecar
    Serve {
        /// Use a throwaway database with sample users, on loopback, and print commands to try
        #[arg(long)]
        demo: bool,
    },
    /// Add, list and change users
    #[command(subcommand)]
    User(user::Command),
    /// Make, list and revoke API tokens
    #[command(subcommand)]
    Token(token::Command),
    /// Make, list and end cookie sessions
    #[command(subcommand)]
    Session(session::Command),
    /// Validate the config, and try each source and each sign-in provider
    Check,
    /// Show how the server would decide on a request, step by step
    Explain(explain::Arguments),
    /// Print the tested config for a proxy
    ProxyConfig(proxy_config::Arguments),
    /// Look up one cookie value or token, read from standard input, and say why it passes or not
    TryCredential(try_credential::Arguments),
    /// List the changes made to users, tokens and sessions, newest first
    Audit(audit::Arguments),
    /// Create or upgrade the built-in store's tables (every command that opens it does this too)
    Migrate,
    /// Copy the SQLite store to a new file, safely, while it is in use
    Backup {
        /// The file to create
        file: PathBuf,
    },
    /// Exit with 0 if the running sidecar answers
    Healthcheck {
        /// Also require its databases to answer
        #[arg(long)]
        ready: bool,
    },
    /// Print a completion script for a shell
    Completions {
        /// The shell
        #[arg(ignore_case = true)]
        shell: clap_complete::Shell,
    },
}

/// The whole of the `admin-auth` binary. Not part of the library's interface.
pub fn run_cli() -> ExitCode {
    let cli = match Cli::try_parse() {
        Ok(cli) => cli,
        Err(error) if matches!(error.kind(), ErrorKind::ValueValidation) => {
            let cause = std::error::Error::source(&error).map(ToString::to_string);
            say!("error: {}", cause.unwrap_or_else(|| error.to_string()));
            return ExitCode::from(2);
        }
        Err(error) => error.exit(),
    };
    let file = cli.config.clone().or_else(|| env(CONFIG_VARIABLE).filter(|path| !path.is_empty()).map(PathBuf::from));
    let done = match cli.command {
        Command::Serve { demo: true } => demo::run(),
        Command::Serve { demo: false } => serve::run(file.as_deref()),
        command => {
            logging::for_command();
            runtime(1).and_then(|runtime| runtime.block_on(run(command, file.as_deref(), cli.config.as_deref())))
        }
    };
    match done {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            say!("error: {error}");
            ExitCode::FAILURE
        }
    }
}

/// `file` is the config that `--config` names, or else the environment.
async fn run(command: Command, file: Option<&Path>, config_option: Option<&Path>) -> Result<()> {
    let config = || read_config(file);
    match command {
        Command::Serve { .. } => unreachable!("it has a runtime of its own"),
        Command::Init(arguments) => init::run(arguments, file).await,
        Command::User(command) => with_store(&config()?, async |open| user::run(command, open).await).await,
        Command::Token(command) => with_store(&config()?, async |open| token::run(command, open).await).await,
        Command::Session(command) => with_store(&config()?, async |open| session::run(command, open).await).await,
        Command::Audit(arguments) => with_store(&config()?, async |open| audit::run(arguments, open).await).await,
        Command::Check => check::run(&config()?, config_path(file)).await,
        Command::Explain(arguments) => explain::run(arguments, &config()?).await,
        Command::ProxyConfig(arguments) => proxy_config::run(&arguments, file, config_option),
        Command::TryCredential(arguments) => try_credential::run(arguments, &config()?).await,
        Command::Migrate => {
            with_store(&config()?, async |open| {
                let store = open.store_or_create().await?;
                for trigger in store.repair().await? {
                    say!("restored the trigger {trigger}");
                }
                say!("{} is up to date", store.url());
                Ok(())
            })
            .await
        }
        Command::Backup { file } => {
            with_store(&config()?, async |open| open.store().await?.backup(&file).await).await?;
            say!("wrote {}", file.display());
            Ok(())
        }
        Command::Healthcheck { ready } => healthcheck::run(ready, config).await,
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "admin-auth", &mut script);
            print(String::from_utf8_lossy(&script).trim_end())
        }
    }
}
