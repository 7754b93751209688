//! The command line: the list of subcommands, and the function that runs them.
//!
//! In this folder, a doc comment on a subcommand or an argument is its `--help` text.

mod console;
mod control;
mod data;
mod model_commands;
mod pcapng;
mod ports;
mod status;
mod stored;
mod traffic;
mod values;

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};
use modrack_protocol::port_config::Transport;

use crate::credentials::{self, Credential, CredentialProblem};
use crate::input::{Problem, Problems, Severity};
use crate::logging::LogOptions;
use crate::output;
use crate::output::exit::{self, Exit};
use crate::process::{Daemon, Paths};
use crate::simulation::demo;
use crate::{configuration, importer};

/// Runs in-chassis Modbus and serial cards as virtual modules on one PC.
#[derive(Parser)]
#[command(name = "modrack", version, after_long_help = exit::HELP)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run a small plant with simulated devices; needs no hardware or file
    Demo {
        #[command(flatten)]
        options: demo::DemoOptions,
        #[command(flatten)]
        log: LogOptions,
    },
    /// Run a rack. SIGHUP reloads; SIGTERM and SIGINT save and exit
    Run {
        #[command(flatten)]
        paths: Paths,
        /// Send no write to any device, whatever the files say, until the process is restarted
        #[arg(long)]
        read_only: bool,
        #[command(flatten)]
        log: LogOptions,
    },
    /// Report every error in a configuration, without opening any device
    Check {
        /// The rack's TOML file
        file: PathBuf,
    },
    /// List this PC's serial devices, with their stable names, their drivers and who holds them
    Ports(ports::PortsCommand),
    /// Write a module's TOML from a CSV of commands, the PLC's configuration words or a live card
    Import(importer::Import),
    #[command(flatten)]
    ModelOffline(model_commands::OfflineCommand),
    /// Show the rack, one module, or one port with its slaves and commands
    Status(status::StatusCommand),
    /// Read a module's registers as integers, floats, hex, text or bits
    Read(data::ReadCommand),
    /// Write a module's registers, all or none
    Write(data::WriteCommand),
    /// Send one request through a master port, and show the reply
    Send(data::SendCommand),
    /// Show a port's traffic as it happens, decoded
    Watch(traffic::WatchCommand),
    /// Record a port's traffic as pcapng, for Wireshark
    Capture(traffic::CaptureCommand),
    /// Queue a listed command
    Trigger(control::TriggerCommand),
    /// Resume traffic to a unit
    Enable(control::UnitCommand),
    /// Stop all traffic to a unit until it is enabled or its module boots
    Disable(control::UnitCommand),
    #[command(flatten)]
    ModelRack(model_commands::RackCommand),
    /// Boot a module
    Boot(control::BootCommand),
    /// Open a module's debug menus or programming prompts; Esc leaves
    Console(console::ConsoleCommand),
    /// Have the rack read its files again, and apply all of them or nothing
    Reload(control::ReloadCommand),
    /// Save every module's data from a running rack to a file
    Backup(stored::BackupCommand),
    /// Replace modules' data from a backup, and cold boot them
    Restore(stored::RestoreCommand),
    /// List the stored modules, or delete the data of one that is not running
    Purge(stored::PurgeCommand),
    /// Print the completion script for a shell
    Completions { shell: clap_complete::Shell },
    /// Print the manual page
    #[command(hide = true)]
    Man,
}

/// Runs the subcommand that the process's arguments name, and returns the exit code. An error is
/// printed to standard error.
pub fn main() -> ExitCode {
    let arguments = data::escape_negative_numbers(std::env::args_os().collect());
    let done = match Cli::parse_from(arguments).command {
        Command::Demo { options, log } => log.run("error", demo::run(options)),
        Command::Run { paths, read_only, log } => {
            log.run("info", async { Daemon::start_with(paths, read_only).await?.run().await })
        }
        Command::Check { file } => check(&file),
        Command::Ports(ports) => ports.run(),
        Command::Import(import) => import.run().and_then(output::print),
        Command::ModelOffline(command) => command.run(),
        Command::Status(status) => status.run(),
        Command::Read(read) => read.run(),
        Command::Write(write) => write.run(),
        Command::Send(send) => send.run(),
        Command::Watch(watch) => watch.run(),
        Command::Capture(capture) => capture.run(),
        Command::Trigger(trigger) => trigger.run(),
        Command::Enable(unit) => unit.run(true),
        Command::Disable(unit) => unit.run(false),
        Command::ModelRack(command) => command.run(),
        Command::Boot(boot) => boot.run(),
        Command::Console(console) => console.run(),
        Command::Reload(reload) => reload.run(),
        Command::Backup(backup) => backup.run(),
        Command::Restore(restore) => restore.run(),
        Command::Purge(purge) => purge.run(),
        Command::Completions { shell } => completions(shell),
        Command::Man => man(),
    };
    match done {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            writeln!(std::io::stderr(), "{error:#}").ok();
            Exit::of(&error)
        }
    }
}

/// `modrack check`: loads the configuration, and prints its warnings and a summary.
fn check(file: &Path) -> anyhow::Result<()> {
    let rack = configuration::load(file)?;
    for warning in &rack.warnings {
        writeln!(std::io::stderr(), "{warning}")?;
    }
    check_credentials(&rack.settings)?;
    for module in &rack.modules {
        let unfinished = |claim: &Transport| claim.to_string().contains(importer::PLACEHOLDER);
        for claim in module.claims().filter(unfinished) {
            let warning = format!(
                "{}: warning: module {} still has the import's {claim}; name the real device",
                file.display(),
                module.name
            );
            writeln!(std::io::stderr(), "{}", output::escaped(&warning))?;
        }
    }
    let ports = || rack.modules.iter().flat_map(|module| &module.ports);
    let commands: usize = ports().map(|port| port.commands().len()).sum();
    let modules = rack.modules.len();
    let ports = ports().count();
    output::print(format!(
        "{}: valid; modules: {modules}, ports: {ports}, commands: {commands}\n",
        file.display()
    ))
}

/// Checks the token and certificate files that the configuration names.
fn check_credentials(settings: &configuration::Settings) -> anyhow::Result<()> {
    let mut problems = Vec::new();
    for CredentialProblem { credential, mut problem } in credentials::check(settings, None) {
        // Scripts check a rack's file on machines that do not have its token.
        if credential == Credential::Token {
            problem.severity = Severity::Warning;
        }
        problems.push(problem);
    }
    if problems.iter().any(Problem::is_error) {
        return Err(Problems(problems).into());
    }
    for warning in problems {
        writeln!(std::io::stderr(), "{warning}")?;
    }
    Ok(())
}

fn completions(shell: clap_complete::Shell) -> anyhow::Result<()> {
    // The generator panics if it cannot write, as to a closed pipe, so it writes to a buffer.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "modrack", &mut script);
    output::print(script)
}

/// Prints the manual page, which has a section for each subcommand.
fn man() -> anyhow::Result<()> {
    let mut cli = Cli::command().disable_help_subcommand(true);
    let mut page = Vec::new();
    cli.build();
    clap_mangen::Man::new(cli.clone()).render(&mut page)?;
    for command in cli.get_subcommands().filter(|command| !command.is_hide_set()) {
        let man = clap_mangen::Man::new(command.clone());
        let mut part = Vec::new();
        man.render_synopsis_section(&mut part)?;
        man.render_options_section(&mut part)?;
        writeln!(page, ".SH \"MODRACK {}\"", command.get_name().to_uppercase())?;
        // Turn the subcommand's sections (`.SH`) into subsections (`.SS`).
        page.extend(String::from_utf8_lossy(&part).replace("\n.SH ", "\n.SS ").into_bytes());
    }
    output::print(page)
}
