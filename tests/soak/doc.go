//go:build linux

// Package soak holds the long test: many processes call each other, and publish and subscribe to topics,
// while some are killed.
//
//	go test ./tests/soak -v -timeout 0 -soak.duration 10m [-soak.seed N] [-soak.processes 16]
//
// The seed fixes each process's choices and the order of the kills, but not their timing.
package soak
