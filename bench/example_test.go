//go:build linux

package bench_test

import (
	"fmt"

	"github.com/gobinder/gobinder/bench"
)

// A case that a transport cannot carry is a row of the report, not a failure.
func ExampleMain() {
	status := bench.Main([]string{"throughput", "--transports", "floor", "--sizes", "64", "--oneway", "--csv"})
	fmt.Println("exit status", status)
	// Output:
	// transport,size,callers,clients,oneway,gap_ns,duration_ns,rounds,p50_ns,p99_ns,p999_ns,ops_per_sec,bytes_per_sec,cpu_ns_per_op,client_cpu_ns_per_op,server_cpu_ns_per_op,broker_cpu_ns_per_op,caller_allocs_per_op,callee_allocs_per_op,unsupported
	// floor,64,1,1,true,0,100000000,0,,,,,,,,,,,,a limit for one two-way caller only
	// exit status 0
}
