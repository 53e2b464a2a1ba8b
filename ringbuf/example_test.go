package ringbuf_test

import (
	"context"
	"fmt"
	"log"

	"github.com/gobinder/gobinder/ringbuf"
	"github.com/gobinder/gobinder/shm"
)

// In real use the region's descriptor goes to another process, which maps it and makes the other end.
func Example() {
	ctx := context.Background()
	region, err := shm.Create("ring", ringbuf.Size(4096))
	check(err)
	defer region.Close()
	mapping, err := region.Map(shm.ReadWrite)
	check(err)

	producer, err := ringbuf.NewProducer(mapping.Bytes())
	check(err)
	for _, word := range []string{"one", "batch"} {
		record, err := producer.Reserve(ctx, len(word))
		check(err)
		copy(record, word)
	}
	producer.Commit()

	consumer, err := ringbuf.NewConsumer(mapping.Bytes())
	check(err)
	for range 2 {
		record, err := consumer.Next(ctx)
		check(err)
		fmt.Println(string(record))
	}
	consumer.Release()
	check(mapping.Unmap())
	// Output:
	// one
	// batch
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
