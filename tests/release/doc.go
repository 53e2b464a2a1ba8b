// Package release checks that today's tree keeps faith with each release: its Go API, the code that its
// aidlgo generates, and its binaries. The releases come from the repository's history.
//
// To run one case:
//
//	go test ./tests/release -run 'Mix/broker=today,server=29b4c31,client=today/lanes/files'
//
// With GOFLAGS=-race in the environment, the processes are built with the race detector too.
package release
