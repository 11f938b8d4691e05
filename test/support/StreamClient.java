// StreamClient HOST PORT VHOST USER PASSWORD PKCS12_PASSWORD STREAM: sends a message to a stream, and prints it as it is read.
import com.rabbitmq.stream.*;
import io.netty.handler.ssl.SslContextBuilder;
import java.io.File;
import java.security.KeyStore;
import java.util.concurrent.*;
import javax.net.ssl.KeyManagerFactory;

public class StreamClient {
  public static void main(String[] args) throws Exception {
    var keys = KeyManagerFactory.getInstance("PKIX");
    keys.init(KeyStore.getInstance(new File("client.p12"), args[5].toCharArray()), args[5].toCharArray());
    var tls = SslContextBuilder.forClient().trustManager(new File("ca.pem")).keyManager(keys).build();
    var builder = Environment.builder().host(args[0]).port(Integer.parseInt(args[1])).virtualHost(args[2]);
    try (var environment = builder.username(args[3]).password(args[4]).tls().sslContext(tls).environmentBuilder().build()) {
      var read = new CompletableFuture<String>();
      environment.consumerBuilder().stream(args[6]).offset(OffsetSpecification.first())
          .messageHandler((context, message) -> read.complete(new String(message.getBodyAsBinary()))).build();
      var producer = environment.producerBuilder().stream(args[6]).build();
      producer.send(producer.messageBuilder().addData("hello".getBytes()).build(), status -> {});
      System.out.println("received " + read.get(60, TimeUnit.SECONDS));
    }
  }
}
