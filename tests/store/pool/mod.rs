//! The page pool: offloading, connections, priorities, unlogged files and the size limit.

mod connections;
mod files;
mod offload;
