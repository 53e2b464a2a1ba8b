// Package dropped tests what a program leaves to the garbage collector or forgets to release, and the files
// that it receives. Each client and server is a process of its own whose runtime never collects by itself.
package dropped
