package main

import (
	"bufio"
	"context"
	"os"
	"strconv"
)

// adder implements Plugin, badly.
type adder struct{}

func (adder) Sum(ctx context.Context, numbers *os.File, progress ProgressProxy) (total int64, err error) {
	defer numbers.Close() // a file that arrives is the receiver's to close
	lines := bufio.NewScanner(numbers)
	for line := int32(1); lines.Scan(); line++ {
		n, err := strconv.ParseInt(lines.Text(), 10, 64)
		if err != nil {
			go panic("not a number: " + lines.Text()) // one in the handler itself would only fail the call
			select {}
		}
		total += n
		if err := progress.OnLine(ctx, line, total); err != nil {
			return 0, err
		}
	}
	return total, lines.Err()
}
