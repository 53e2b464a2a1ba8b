package blob_test

import (
	"context"
	"fmt"
	"log"

	"github.com/gobinder/gobinder/blob"
	"github.com/gobinder/gobinder/parcel"
)

func Example() {
	picture, err := blob.New(1 << 20)
	if err != nil {
		log.Fatal(err)
	}
	copy(picture.View(), "P6")
	p := parcel.New()
	defer p.Release()
	p.WriteBlob(picture)
	picture.Release()

	// In the receiver:
	got := p.ReadBlob()
	if err := p.Err(); err != nil {
		log.Fatal(err)
	}
	defer got.Release()
	fmt.Printf("%s, %d bytes, %v, in a parcel of %d\n", got.View()[:2], got.Len(), got.Kind(), p.Len())
	// Output: P6, 1048576 bytes, immutable, in a parcel of 16
}

func ExamplePool() {
	pool, err := blob.NewPool(blob.PoolConfig{})
	if err != nil {
		log.Fatal(err)
	}
	defer pool.Close()

	req := parcel.New() // in a real call, the target's NewRequest
	defer req.Release()
	frame, err := pool.Get(context.Background(), req.Recipient(), 1920*1080*4)
	if err != nil {
		log.Fatal(err)
	}
	frame.View()[0] = 255
	req.WriteBlob(frame)
	frame.Release()

	// In the receiver:
	got := req.ReadBlob()
	if err := req.Err(); err != nil {
		log.Fatal(err)
	}
	defer got.Release()
	fmt.Println(got.View()[0], "- regions ready for reuse:", pool.Stats().Idle)
	// Output: 255 - regions ready for reuse: 1
}
