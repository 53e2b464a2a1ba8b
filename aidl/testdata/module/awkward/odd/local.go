// Package unusual is what the code generated into this directory must call itself too.
package unusual

import money "example.com/m/money-go"

type local struct{ money.Cents }
