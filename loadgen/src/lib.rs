//! Emulates fleets of SRP devices against any registrar.
