#!/bin/sh
# Fills the kernel cache by using rbpf, calibration, flow and the rest of the pipeline once on a small city.
set -eu
folder=$(mktemp -d)
trap 'rm -r "$folder"' EXIT
cd "$folder"
rxtrack simulate --sites 7 --mobiles 20 --duration 120 --survey -o .
rxtrack track reports.jsonl --cells cells.csv --filter rbpf -o estimates.jsonl
rxtrack demo --sites 7 --mobiles 2 --duration 1 --map-port 0
rxtrack calibrate reports.jsonl --cells cells.csv -o model.npz
rxtrack track reports.jsonl --cells cells.csv --model model.npz --filter flow -o estimates.jsonl
rxtrack track reports.jsonl --cells cells.csv --model model.npz --filter rbpf -o estimates.jsonl
