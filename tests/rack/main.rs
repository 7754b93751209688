//! These tests run a whole rack. They share one binary, because linking is the slow part of a
//! build.
#![allow(clippy::unwrap_used)]

mod access;
mod adopted;
mod analyzer;
mod api;
mod applying;
mod backup;
mod boots;
mod cards;
mod command_line;
mod esi;
mod ethernet_ip;
mod exchange;
mod failing_devices;
mod faults;
mod holds;
mod import;
mod layers;
mod master;
mod message;
mod operating;
mod pccc;
mod plc;
mod points;
mod read_only;
mod released_names;
mod reload;
mod routes;
mod simulation;
mod storage;
mod supervision;
mod support;
mod tcp_slave;
