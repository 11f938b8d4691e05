// Says whether Java accepts each chain: VerifyChain ROOT CHAIN...
import java.io.FileInputStream;
import java.security.cert.*;
import java.util.*;

class VerifyChain {
  public static void main(String[] files) throws Exception {
    var factory = CertificateFactory.getInstance("X.509");
    var root = (X509Certificate) factory.generateCertificate(new FileInputStream(files[0]));
    var settings = new PKIXParameters(Set.of(new TrustAnchor(root, null)));
    settings.setRevocationEnabled(false);
    for (var file : Arrays.copyOfRange(files, 1, files.length)) {
      var chain = new ArrayList<Certificate>(factory.generateCertificates(new FileInputStream(file)));
      chain.remove(root);
      try {
        CertPathValidator.getInstance("PKIX").validate(factory.generateCertPath(chain), settings);
        System.out.println(true);
      } catch (CertPathValidatorException refusal) {
        System.out.println(false);
      }
    }
  }
}
