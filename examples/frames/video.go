package main

import (
	"bytes"
	"context"
	"fmt"
	"hash/crc32"
	"time"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/topic"
)

const width, height = 1920, 1080

// picture is the header of a frame of RGBA pixels.
type picture struct{ Width, Height int }

// film is the publisher.
func film(ctx context.Context, proc *binder.Process) error {
	pub, err := topic.NewPublisher[picture](ctx, proc, "camera", topic.Config{MaxSize: 4 * width * height, AllowBackPressure: true})
	if err != nil {
		return err
	}
	defer pub.Close()
	if err := pub.AwaitSubscribers(ctx, viewers); err != nil {
		return err
	}
	for n := range *frames {
		buf, err := pub.Borrow(4 * width * height)
		if err != nil {
			return err
		}
		draw(buf.View(), n)
		if err := pub.Publish(ctx, buf, picture{width, height}); err != nil {
			return err
		}
	}
	return pub.End()
}

// draw fades from black to white.
func draw(pixels []byte, n int) {
	row := bytes.Repeat([]byte{byte(n), byte(n), byte(n), 255}, width)
	for len(pixels) > 0 {
		pixels = pixels[copy(pixels, row):]
	}
}

// view is a subscriber. It wants every frame; a live display would choose topic.Newest.
func view(ctx context.Context) error {
	proc, err := binder.Connect(ctx)
	if err != nil {
		return err
	}
	defer proc.Close()
	sub, err := topic.Subscribe[picture](ctx, proc, "camera", topic.BackPressure(2))
	if err != nil {
		return err
	}
	defer sub.Close()
	start, count, sum, last := time.Now(), 0, uint32(0), picture{}
	for frame, err := range sub.Frames(ctx) {
		if err != nil {
			return err
		}
		count, sum, last = count+1, crc32.Update(sum, crc32.IEEETable, frame.View()), frame.Header
	}
	fmt.Printf("%d frames of %dx%d, %.0f a second, checksum %d\n", count, last.Width, last.Height, float64(count)/time.Since(start).Seconds(), sum)
	return nil
}
