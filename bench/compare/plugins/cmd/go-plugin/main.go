// Go-plugin is an echo plugin made with go-plugin.
package main

import "github.com/gobinder/gobinder/bench/compare/plugins/internal/rival"

func main() { rival.Serve() }
