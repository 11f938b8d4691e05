// Says whether Go accepts each chain: verify-chain ROOT CHAIN...
package main

import (
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"os"
)

func main() {
	root, _ := os.ReadFile(os.Args[1])
	for _, file := range os.Args[2:] {
		chain, _ := os.ReadFile(file)
		block, rest := pem.Decode(chain)
		leaf, err := x509.ParseCertificate(block.Bytes)
		if err != nil {
			panic(err)
		}
		options := x509.VerifyOptions{Roots: x509.NewCertPool(), Intermediates: x509.NewCertPool()}
		options.KeyUsages = []x509.ExtKeyUsage{x509.ExtKeyUsageAny}
		options.Roots.AppendCertsFromPEM(root)
		options.Intermediates.AppendCertsFromPEM(rest)
		_, err = leaf.Verify(options)
		fmt.Println(err == nil)
	}
}
